// The limits of a URL's sandbox, as two versions of a file are compared by.

import type { SandboxLimits } from "../../core/policy/document.js";
import { isolatingEntries } from "../../core/policy/isolation/compartment.js";
import { LIMIT_NAMES, limitsIn, lowerLimits } from "../../core/policy/isolation/sandbox-limits.js";
import type { Policy } from "../../core/policy/policy.js";
import { ownCompartmentOf } from "../isolation/layout.js";

const NO_CAPS: SandboxLimits = { timeout: Number.POSITIVE_INFINITY, memoryMb: Number.POSITIVE_INFINITY };

/** Undefined with no sandbox. In a baseline, a limit that is left out is not the default: a project may set any. */
export function sandboxAt(policy: Policy, url: string, isBaseline: boolean): SandboxLimits | undefined {
  const limits = ownCompartmentOf(policy, url)?.sandbox;
  if (!limits || !isBaseline) return limits;
  const rule = policy.ruleFor(url);
  return [...isolatingEntries(rule), ...(rule?.isolatedAlike ?? [])]
    .filter(({ field }) => field === "sandbox")
    .reduce((caps, { match }) => lowerLimits(caps, limitsIn(match.entry)), NO_CAPS);
}

/** Each ends a sentence that starts with the URL. */
export function limitGains(old: SandboxLimits | undefined, now: SandboxLimits | undefined): string[] {
  if (!old || !now) return [];
  return LIMIT_NAMES.filter((name) => now[name] > old[name]).map(
    (name) =>
      `has a sandbox whose "${name}" rises from ${old[name]} to ${Number.isFinite(now[name]) ? now[name] : "no limit"}`,
  );
}
