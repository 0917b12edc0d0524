import { type Refusal, refuse } from "../../common/messages/refusal.js";
import { decidedBy } from "./baseline-refusals.js";
import type { Limits } from "./document.js";
import { DEFAULT_LIMITS } from "./document.js";
import type { Policy } from "./policy.js";

const SUBJECTS = {
  moduleBytes: "is larger than %d bytes",
  bundleBytes: "is larger than %d bytes",
  graphModules: "takes its import graph past %d modules",
  graphBytes: "takes its import graph past %d bytes",
  sandboxBytes:
    "takes the import graph of a sandbox past %d bytes, where each module counts for 8192 at least",
  versions: "already has %d versions loaded, and Node never frees one",
} satisfies Partial<Record<keyof Limits, string>>;

export function limitExceeded(policy: Policy, name: keyof typeof SUBJECTS, url: string): Refusal {
  const { value, setting, layer } = policy.limit(name);
  const hint =
    name === "versions"
      ? `Restart the process, or raise ${setting}.`
      : `If that is expected, raise ${setting}.`;
  const reason = `${url} ${SUBJECTS[name].replace("%d", String(value))}.`;
  return decidedBy(layer, refuse("LIMIT_EXCEEDED", url, reason, hint), true);
}

/** A small module too costs the app a request, a file and a record. */
const LEAST_SANDBOX_MODULE = 8192;

/** Counts the modules and the bytes of an import graph against the limits. */
export class GraphSize {
  readonly #policy: Policy;
  readonly #limits: Limits;
  #modules = 0;
  #bytes = 0;
  #sandboxBytes = 0;

  /** A dry run reads many graphs together, so it may go up to the default limits where the policy's are lower. */
  constructor(policy: Policy, isDryRun = false) {
    const { limits } = policy;
    this.#policy = policy;
    this.#limits = isDryRun
      ? {
          ...limits,
          graphModules: Math.max(limits.graphModules, DEFAULT_LIMITS.graphModules),
          graphBytes: Math.max(limits.graphBytes, DEFAULT_LIMITS.graphBytes),
          sandboxBytes: Number.POSITIVE_INFINITY,
        }
      : limits;
  }

  /** Gives a refusal of `url` if, with these modules and bytes, the graph has passed a limit. */
  add(url: string, modules: number, bytes: number, isSandboxed = false): Refusal | undefined {
    if (isSandboxed) this.#sandboxBytes += Math.max(bytes, modules * LEAST_SANDBOX_MODULE);
    if (this.#sandboxBytes > this.#limits.sandboxBytes)
      return limitExceeded(this.#policy, "sandboxBytes", url);
    this.#modules += modules;
    this.#bytes += bytes;
    if (this.#modules > this.#limits.graphModules) return limitExceeded(this.#policy, "graphModules", url);
    return this.#bytes > this.#limits.graphBytes ? limitExceeded(this.#policy, "graphBytes", url) : undefined;
  }
}
