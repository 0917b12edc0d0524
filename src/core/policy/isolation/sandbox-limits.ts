import { DEFAULT_SANDBOX_LIMITS, type PolicyEntry, type SandboxLimits } from "../document.js";

/** The limits that an entry sets itself. */
export function limitsIn({ sandbox }: Pick<PolicyEntry, "sandbox">): Partial<SandboxLimits> {
  return typeof sandbox === "object" ? sandbox : {};
}

/** Those, with the default for each that is left out. */
export function limitsOf(entry: Pick<PolicyEntry, "sandbox">): SandboxLimits {
  const { timeout, memoryMb } = { ...DEFAULT_SANDBOX_LIMITS, ...limitsIn(entry) };
  return { timeout, memoryMb };
}

export function lowerLimits(limits: SandboxLimits, caps: Partial<SandboxLimits> = {}): SandboxLimits {
  const { timeout = limits.timeout, memoryMb = limits.memoryMb } = caps;
  return { timeout: Math.min(limits.timeout, timeout), memoryMb: Math.min(limits.memoryMb, memoryMb) };
}

export function isWithinLimits(limits: SandboxLimits, other: SandboxLimits): boolean {
  return limits.timeout <= other.timeout && limits.memoryMb <= other.memoryMb;
}
