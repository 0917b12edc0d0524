import { type Refusal, refuse } from "../common/messages/refusal.js";
import type { Limits } from "./document.js";
import type { Policy } from "./policy.js";

const SUBJECTS = {
  moduleBytes: "is larger than %d bytes",
  bundleBytes: "is larger than %d bytes",
  graphModules: "takes its import graph past %d modules",
  graphBytes: "takes its import graph past %d bytes",
  versions: "already has %d versions loaded, and Node never frees one",
} satisfies Partial<Record<keyof Limits, string>>;

export function limitExceeded(policy: Policy, name: keyof typeof SUBJECTS, url: string): Refusal {
  const { value, setting } = policy.limit(name);
  const hint =
    name === "versions"
      ? `Restart the process, or raise ${setting}.`
      : `If that is expected, raise ${setting}.`;
  return refuse("LIMIT_EXCEEDED", url, `${url} ${SUBJECTS[name].replace("%d", String(value))}.`, hint);
}

/** The refusal of `url`, if with it one import's graph has more modules or bytes than it may. */
export function graphExcess(
  policy: Policy,
  modules: number,
  bytes: number,
  url: string,
): Refusal | undefined {
  if (modules > policy.limits.graphModules) return limitExceeded(policy, "graphModules", url);
  return bytes > policy.limits.graphBytes ? limitExceeded(policy, "graphBytes", url) : undefined;
}
