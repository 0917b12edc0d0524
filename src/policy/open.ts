import { DiskSpelling } from "../common/files/paths.js";
import { Policy } from "../core/policy/policy.js";
import type { PolicySource } from "../core/policy/source.js";

/** A policy whose local entries are matched against this machine's disk. */
export function openPolicy(source: PolicySource): Policy {
  return new Policy(source, new DiskSpelling());
}
