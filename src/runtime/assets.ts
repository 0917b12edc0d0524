// Puts a thread's `fetch` of a file to the gate. It starts when a module that may fetch one is loaded.

import { callingScripts } from "../common/call-stack.js";
import { addressOf, isRemote } from "../common/url/address.js";
import { extensionOf, namesAsset } from "../common/url/file-names.js";
import { ExtmodError } from "../errors.js";
import type { Network } from "../isolation/grants/fetch.js";
import type { AssetRequest, AssetUser } from "../protocol/assets.js";
import type { CallLinker } from "../protocol/linker-calls.js";

type Fetch = typeof fetch;
type FetchArguments = Parameters<Fetch>;

const WASM_MAGIC = [0, 0x61, 0x73, 0x6d];
/** The store keeps no headers for a pin, so its name gives the type. */
const MEDIA_TYPES = new Map([
  ["json", "application/json"],
  ["txt", "text/plain; charset=utf-8"],
  ["css", "text/css"],
  ["html", "text/html"],
  ["js", "text/javascript"],
  ["mjs", "text/javascript"],
  ["svg", "image/svg+xml"],
  ["png", "image/png"],
  ["jpg", "image/jpeg"],
]);

export class Assets {
  readonly #call: CallLinker;
  /** The instances that name each URL, oldest first. */
  readonly #namers = new Map<string, Set<string>>();
  #guarded: Fetch | undefined;

  constructor(call: CallLinker) {
    this.#call = call;
  }

  register({ url, named }: AssetUser): void {
    for (const asset of named)
      this.#namers.set(asset, (this.#namers.get(asset) ?? new Set<string>()).add(url));
  }

  /** Replaces the global `fetch`, since the call may be made anywhere: by the module, by a helper or by the app. */
  guardFetch(users: AssetUser[]): void {
    for (const user of users) this.register(user);
    const plain = globalThis.fetch;
    if (typeof plain !== "function" || plain === this.#guarded) return;
    this.#guarded = new Proxy(plain, { apply: (_, __, given: FetchArguments) => this.fetch(plain, given) });
    globalThis.fetch = this.#guarded;
  }

  /** The way out for the granted requests of the isolated module `parent`. */
  networkOf(parent: string): Network {
    return async (url, options) => {
      const { denial } = await this.#call("judgeFetch", { url: url.href, parent });
      return denial ? { denial } : this.fetch(fetch, [url, { ...options, redirect: "manual" }], parent);
    };
  }

  /** As `plain`. `caller` is the remote module that makes the request, where the call stack does not show it. */
  fetch(plain: Fetch, given: FetchArguments, caller?: string): Promise<Response> {
    const [input, init] = given;
    const request = typeof input === "object" && input !== null && "method" in input ? input : undefined;
    const method = String(init?.method ?? request?.method ?? "GET").toUpperCase();
    const url = textOf(request?.url ?? input);
    const isFile = isRemote(url) && (this.#namers.has(url) || namesAsset(url));
    if (!isFile || (method !== "GET" && method !== "HEAD")) return plain(...given);
    const options = {
      method,
      headers: init?.headers ?? request?.headers,
      signal: init?.signal ?? request?.signal,
      integrity: init?.integrity ?? request?.integrity,
    };
    return this.#answer(this.#requestFor(url, caller), options, plain, given);
  }

  /** A module from a release must get the file of its own release, so it matters which version asks. */
  #requestFor(url: string, caller: string | undefined): AssetRequest {
    const callers = caller === undefined ? callingScripts().filter(isRemote) : [caller];
    const namers = this.#namers.get(url);
    const parent = namers ? (callers.find((each) => namers.has(each)) ?? [...namers].at(-1)) : callers[0];
    return { url, parent, isNamed: namers !== undefined };
  }

  async #answer(
    asked: AssetRequest,
    { method, headers: sent, signal, integrity }: RequestInit,
    plain: Fetch,
    given: FetchArguments,
  ): Promise<Response> {
    const answer = await unlessAborted(signal, () => this.#call("asset", asked));
    if ("denial" in answer) {
      if (answer.exits) process.exit(1);
      throw new ExtmodError(answer.denial);
    }
    if (!answer.bytes) return plain(...given);
    const bytes = answer.bytes as Uint8Array<ArrayBuffer>;
    if (integrity) await checkIntegrity(plain, bytes, integrity);
    // WebAssembly.instantiateStreaming() takes no other type.
    const type = WASM_MAGIC.every((byte, index) => bytes[index] === byte)
      ? "application/wasm"
      : (MEDIA_TYPES.get(extensionOf(asked.url) ?? "") ?? answer.contentType ?? "application/octet-stream");
    const { body, status, headers } = partOf(bytes, new Headers(sent).get("range"));
    const response = new Response(method === "HEAD" ? null : body, {
      status,
      statusText: status === 200 ? "OK" : "",
      headers: { "content-type": type, "content-length": String(body.length), ...headers },
    });
    return Object.defineProperties(response, { url: { value: asked.url }, type: { value: "basic" } });
  }
}

/** What a server answers to one range of bytes. Like most servers, it sends the whole for any other `Range`. */
function partOf(
  bytes: Uint8Array<ArrayBuffer>,
  range: string | null,
): { body: Uint8Array<ArrayBuffer>; status: number; headers?: Record<string, string> } {
  const [, first = "", last = ""] = /^bytes=(\d*)-(\d*)$/.exec(range ?? "") ?? [];
  if (first + last === "") return { body: bytes, status: 200 };
  const start = first === "" ? Math.max(0, bytes.length - Number(last)) : Number(first);
  const body = bytes.subarray(start, first === "" || last === "" ? undefined : Number(last) + 1);
  const span = body.length === 0 ? "*" : `${start}-${start + body.length - 1}`;
  return {
    body,
    status: body.length === 0 ? 416 : 206,
    headers: { "content-range": `bytes ${span}/${bytes.length}` },
  };
}

/** Empty for what is no URL, so that `fetch` itself reports that. */
function textOf(input: unknown): string {
  try {
    return addressOf(new URL(String(input)).href);
  } catch {
    return "";
  }
}

function unlessAborted<T>(signal: RequestInit["signal"], work: () => Promise<T>): Promise<T> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    work()
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener("abort", abort));
  });
}

/** `fetch` applies its own `integrity` option to a blob, with no request. */
async function checkIntegrity(
  plain: Fetch,
  bytes: Uint8Array<ArrayBuffer>,
  integrity: string,
): Promise<void> {
  const url = URL.createObjectURL(new Blob([bytes]));
  await plain(url, { integrity }).finally(() => URL.revokeObjectURL(url));
}
