import { DEFAULT_SANDBOX_LIMITS, type PolicyEntry, type SandboxLimits } from "../document.js";

export const LIMIT_NAMES = ["timeout", "memoryMb"] as const;

/** The limits that an entry sets itself. */
export function limitsIn({ sandbox }: Pick<PolicyEntry, "sandbox">): Partial<SandboxLimits> {
  if (typeof sandbox !== "object") return {};
  return Object.fromEntries(
    LIMIT_NAMES.flatMap((name) => (sandbox[name] === undefined ? [] : [[name, sandbox[name]]])),
  );
}

/** Those, with the default for each that is left out. */
export function limitsOf(entry: Pick<PolicyEntry, "sandbox">): SandboxLimits {
  return { ...DEFAULT_SANDBOX_LIMITS, ...limitsIn(entry) };
}

export function lowerLimits(limits: SandboxLimits, caps: Partial<SandboxLimits> = {}): SandboxLimits {
  const { timeout = limits.timeout, memoryMb = limits.memoryMb } = caps;
  return { timeout: Math.min(limits.timeout, timeout), memoryMb: Math.min(limits.memoryMb, memoryMb) };
}

export function isWithinLimits(limits: SandboxLimits, other: SandboxLimits): boolean {
  return limits.timeout <= other.timeout && limits.memoryMb <= other.memoryMb;
}
