// Messages on a pipe between two processes: a 32-bit length, then the bytes.

const HEADER_BYTES = 4;

export function toFrame(payload: Uint8Array | string): Buffer {
  const length = Buffer.byteLength(payload);
  const frame = Buffer.allocUnsafe(HEADER_BYTES + length);
  frame.writeUInt32BE(length);
  if (typeof payload === "string") frame.write(payload, HEADER_BYTES);
  else frame.set(payload, HEADER_BYTES);
  return frame;
}

/** Cuts a stream of bytes into messages. */
export class FrameReader {
  readonly #maxBytes: number;
  #chunks: Buffer[] = [];
  #size = 0;
  #wanted: number | undefined;

  constructor(maxBytes = Number.POSITIVE_INFINITY) {
    this.#maxBytes = maxBytes;
  }

  /** The messages that `chunk` completes. Throws as soon as one declares more than the limit. */
  push(chunk: Buffer): Buffer[] {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    const frames: Buffer[] = [];
    while (this.#size >= (this.#wanted ?? HEADER_BYTES)) {
      const taken = this.#take(this.#wanted ?? HEADER_BYTES);
      if (this.#wanted !== undefined) frames.push(taken);
      this.#wanted = this.#wanted === undefined ? taken.readUInt32BE() : undefined;
      if ((this.#wanted ?? 0) > this.#maxBytes)
        throw new Error(`it declares ${this.#wanted} bytes, and the limit is ${this.#maxBytes}`);
    }
    return frames;
  }

  #take(length: number): Buffer {
    const all = this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
    this.#chunks = [all.subarray(length)];
    this.#size -= length;
    return all.subarray(0, length);
  }
}
