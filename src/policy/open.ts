import { DiskSpelling } from "../common/files/paths.js";
import { Policy } from "../core/policy/policy.js";
import { type PolicySource, whatForbidsOverrides } from "../core/policy/source.js";

/** A policy whose local entries are matched against this machine's disk. */
export function openPolicy(source: PolicySource): Policy {
  const fileNames = new DiskSpelling();
  const policy = new Policy(source, fileNames);
  if (!source.localOverrides || whatForbidsOverrides(source)) return policy;
  const { LocalOverrides } =
    require("../core/policy/local-overrides.js") as typeof import("../core/policy/local-overrides.js");
  return new Policy(source, fileNames, new LocalOverrides(policy, source.localOverrides));
}
