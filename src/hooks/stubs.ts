import { isRemote } from "../common/url/address.js";
import { type Denial, EXTMOD_ERROR } from "../errors.js";
import { type Destination, TICKET } from "../protocol/destinations.js";
import type { ImportRequest } from "../protocol/requests.js";
import { RUNTIME } from "../runtime/handle.js";
import { requestKey } from "./admissions.js";
import { DIST_URL } from "./local-guard.js";
import type { Resolved } from "./node-types.js";

/** An `import()` that was put off. */
export interface Deferred {
  request: ImportRequest;
  /** For a local file: its URL, and the remote imports to admit before Node meets them. */
  local?: { url: string; imports: ImportRequest[] };
}

const DEFERRED = "extmod:deferred/";
const DENIED = "extmod:denied/";
/** Node never frees a module, so only this many different denials of an `import()` get one. */
const MOST_DENIAL_MODULES = 256;

/** Only extmod's own code holds tickets: its runtime, and the module that stands for an unresolved URL. */
export function redeemTicket(specifier: string, parent: string | undefined): Destination | undefined {
  if (!specifier.startsWith(TICKET) || parent === undefined) return undefined;
  const destination: Destination = JSON.parse(decodeURIComponent(specifier.slice(TICKET.length)));
  return parent.startsWith(DIST_URL) || (isRemote(parent) && typeof destination === "string")
    ? destination
    : undefined;
}

function stubAt(url: string): Resolved {
  return { url, format: "module", importAttributes: {}, shortCircuit: true };
}

/** The runtime's import of what `moduleFor` gave. */
export function resolveDenial(specifier: string, parent: string | undefined): Resolved | undefined {
  return specifier.startsWith(DENIED) && parent?.startsWith(DIST_URL) ? stubAt(specifier) : undefined;
}

/** The small modules that replace a deferred or denied import. */
export class Stubs {
  readonly #prelude: string;
  readonly #slots: (Deferred | undefined)[] = [];
  /** Node never frees a module, so a slot and its stub are used again and again. */
  readonly #free: number[] = [];
  readonly #lasting = new Map<string, number>();
  readonly #denials: Denial[] = [];
  readonly #denialUrls = new Map<string, string>();

  /** `prelude` is code that makes sure of the runtime. */
  constructor(prelude: string) {
    this.#prelude = prelude;
  }

  /**
   * The stub exports `then`, so `import()` waits for it with the event loop running. `realUrl` is
   * for a request that may be an `import.meta.resolve`: Node keys modules by URL and type, so the
   * type names the stub.
   */
  defer(deferred: Deferred, realUrl?: string): Resolved {
    const key = requestKey(deferred.request);
    const slot = (realUrl === undefined ? this.#free.pop() : this.#lasting.get(key)) ?? this.#slots.length;
    this.#slots[slot] = deferred;
    if (realUrl === undefined) return stubAt(DEFERRED + slot);
    this.#lasting.set(key, slot);
    return {
      url: realUrl,
      format: "module",
      importAttributes: { type: DEFERRED + slot },
      shortCircuit: true,
    };
  }

  take(slot: number): Deferred {
    const deferred = this.#slots[slot];
    if (!deferred) throw new Error("Only import() can load this module, but a static import reached it.");
    if (this.#lasting.get(requestKey(deferred.request)) !== slot) {
      this.#slots[slot] = undefined;
      this.#free.push(slot);
    }
    return deferred;
  }

  deny(denial: Denial): Resolved {
    return stubAt(DENIED + (this.#denials.push(denial) - 1));
  }

  /** A `vm` script, such as that of `node -e`, takes only a real module as the result of `import()`. */
  moduleFor(denial: Denial): string | undefined {
    const key = JSON.stringify(denial);
    if (!this.#denialUrls.has(key) && this.#denialUrls.size < MOST_DENIAL_MODULES)
      this.#denialUrls.set(key, this.deny(denial).url);
    return this.#denialUrls.get(key);
  }

  /** The code of the stub that a URL or a type names, if it names one. */
  codeOf(name: string | undefined): string | undefined {
    if (name?.startsWith(DEFERRED)) {
      const slot = Number(name.slice(DEFERRED.length));
      return `${this.#prelude}export function then(resolve, reject) { ${RUNTIME}.settle(${slot}).then(resolve, reject); }`;
    }
    const denial = name?.startsWith(DENIED) ? this.#denials[Number(name.slice(DENIED.length))] : undefined;
    return (
      denial &&
      `${this.#prelude}export const ${EXTMOD_ERROR} = ${RUNTIME}.errorOf(${JSON.stringify(denial)});`
    );
  }
}
