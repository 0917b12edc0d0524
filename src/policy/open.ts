import { DiskSpelling } from "../common/files/paths.js";
import { Policy, type PolicySource } from "../core/policy/policy.js";

/** A policy whose local entries are matched against this machine's disk. */
export function openPolicy(source: PolicySource): Policy {
  return new Policy(source, new DiskSpelling());
}
