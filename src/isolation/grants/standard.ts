// What every compartment has, where SES's own would not name the grant that is missing, or leads into Node.

import { types } from "node:util";
import { withPlainErrors } from "../plain-errors.js";

export function withoutRandom(shared: Math, denial: () => Error): Math {
  const random = (): never => {
    throw denial();
  };
  return Object.defineProperties({} as Math, {
    ...Object.getOwnPropertyDescriptors(shared),
    random: { value: random },
  });
}

function requireBytes(value: unknown): void {
  if (!ArrayBuffer.isView(value) && !types.isAnyArrayBuffer(value))
    throw new TypeError("The argument must be bytes.");
}

const makeDecoder = withPlainErrors(
  (label: string, options: TextDecoderOptions) => new TextDecoder(label, options),
);
const decode = withPlainErrors((decoder: TextDecoder, input: BufferSource, stream: boolean) =>
  decoder.decode(input, { stream }),
);

/** Node's own show their inner parts, and hand `inspect` to an argument that they refuse. */
export const TEXT_CODERS: Record<"TextDecoder" | "TextEncoder", unknown> = {
  TextDecoder: class {
    readonly #decoder: TextDecoder;

    constructor(label: unknown = "utf-8", options?: TextDecoderOptions) {
      this.#decoder = makeDecoder(`${label}`, { fatal: !!options?.fatal, ignoreBOM: !!options?.ignoreBOM });
    }

    get encoding(): string {
      return this.#decoder.encoding;
    }

    get fatal(): boolean {
      return this.#decoder.fatal;
    }

    get ignoreBOM(): boolean {
      return this.#decoder.ignoreBOM;
    }

    decode(input: BufferSource = new Uint8Array(), options?: TextDecodeOptions): string {
      requireBytes(input);
      return decode(this.#decoder, input, !!options?.stream);
    }
  },
  TextEncoder: class {
    get encoding(): string {
      return "utf-8";
    }

    encode(text: unknown = ""): Uint8Array {
      return new TextEncoder().encode(`${text}`);
    }

    encodeInto(text: unknown, target: Uint8Array): TextEncoderEncodeIntoResult {
      if (!types.isUint8Array(target)) throw new TypeError("The target must be a Uint8Array.");
      return new TextEncoder().encodeInto(`${text}`, target);
    }
  },
};
