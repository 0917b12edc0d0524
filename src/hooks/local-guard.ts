import { pathToFileURL } from "node:url";
import { type Steps, wait } from "../common/async/steps.js";
import { distFile } from "../common/files/paths.js";
import type { Denial } from "../errors.js";
import type { GatePort } from "../protocol/gate-calls.js";
import type { LoadContext, Loaded, NextLoad } from "./node-types.js";

export const DIST_URL = pathToFileURL(distFile("/")).href;

/** Formats that Node runs as they are. Any other has a hook that must read the file itself. */
const PLAIN_FILE = /\.(?:[cm]?js|json)(?:$|[?#])/i;

/** Puts local files to the gate, where the policy has rules for them. */
export class LocalGuard {
  readonly #gate: GatePort;
  readonly #stop: (denial: Denial) => never;
  /** The packages that extmod loads for its own use. The gate cannot wait for itself to admit them. */
  readonly #own = new Set<string>();

  constructor(gate: GatePort, stop: (denial: Denial) => never) {
    this.#gate = gate;
    this.#stop = stop;
  }

  isOwn(url: string): boolean {
    return url.startsWith(DIST_URL) || this.#own.has(url);
  }

  /** What a local file's import is to load. */
  judge(specifier: string, parent: string | undefined, isRequire: boolean): string {
    if (!parent?.startsWith("file:") || this.isOwn(parent)) return specifier;
    const result = this.#gate.callSync("judgeLocal", { specifier, parent, isRequire });
    return "denial" in result ? this.#stop(result.denial) : (result.replacement ?? specifier);
  }

  resolved(url: string, specifier: string, parent: string | undefined): void {
    if (specifier === "esbuild" && parent?.startsWith(DIST_URL)) this.#own.add(url);
    // Node opens an addon without a load hook.
    if (url.startsWith("file:") && url.endsWith(".node")) this.#admit(url);
  }

  *load(url: string, context: LoadContext, next: NextLoad): Steps<Loaded> {
    const bytes = url.startsWith("file:") && !this.isOwn(url) ? this.#admit(url) : undefined;
    const loaded = yield* wait(next(url, context));
    if (!bytes || loaded.source == null || !PLAIN_FILE.test(url)) return loaded;
    // The bytes that were checked are the bytes that run.
    return {
      ...loaded,
      source: Buffer.from(bytes)
        .toString()
        .replace(/^\ufeff/, ""),
    };
  }

  #admit(url: string): Uint8Array | undefined {
    const result = this.#gate.callSync("admitLocal", url);
    return "denial" in result ? this.#stop(result.denial) : result.bytes;
  }
}
