export const EXTMOD_ERROR = "__EXTMOD_ERROR";
export const EXTMOD_ERROR_CODE = "code";
export const EXTMOD_ERROR_REASON = "reason";

export const ERROR_CODES = [
  "NOT_ALLOWED",
  "UNPINNED",
  "INTEGRITY_MISMATCH",
  "UNSIGNED",
  "SIGNATURE_INVALID",
  "SIGNER_UNTRUSTED",
  "DEPENDENCY_DENIED",
  "DEPENDENCY_NOT_FOUND",
  "HTTP_STATUS",
  "NETWORK",
  "TIMEOUT",
  "TOO_MANY_REDIRECTS",
  "UNSUPPORTED_TYPE",
  "EXPECTED_ESM",
  "LIMIT_EXCEEDED",
  "NOT_CACHED",
  "LOCK_MISMATCH",
  "AUDIT_FAILED",
  "RELEASE_ROLLBACK",
  "RELEASE_EXPIRED",
  "CAPABILITY_DENIED",
  "REVOKED",
  "BASELINE_UNAVAILABLE",
  "COMPONENT_FAILED",
  "SANDBOX_TIMEOUT",
  "SANDBOX_MEMORY",
  "SANDBOX_CRASHED",
  "SANDBOX_CLOSED",
] as const;
export type ExtmodErrorCode = (typeof ERROR_CODES)[number];

/** Why an import was refused, as plain data that can cross a thread or a pipe. */
export interface Denial {
  code: ExtmodErrorCode;
  reason: string;
  /** The module that was denied. */
  url: string;
  /** How it was reached: the importer first, the denied module last. */
  chain: string[];
  /** The command or the edit that would fix it. */
  hint: string;
  /** The HTTP status, where there was one. */
  status?: number;
  /** The hashes that were compared, for a mismatch. */
  expected?: string;
  found?: string;
  /** The path or the URL of the baseline that decided, if one did. */
  baseline?: string;
}

const FRAME = "\n    at ";

export class ExtmodError extends Error implements Denial {
  declare code: ExtmodErrorCode;
  declare reason: string;
  declare url: string;
  declare chain: string[];
  declare hint: string;
  declare status?: number;
  declare expected?: string;
  declare found?: string;
  declare baseline?: string;

  constructor(denial: Denial) {
    super(describeDenial(denial));
    Object.defineProperty(this, "name", { value: "ExtmodError", configurable: true, writable: true });
    Object.assign(this, denial);
    // The importers say where it came from. A stack that is set also keeps Node from quoting extmod's own code.
    const frames = String(this.stack).split(FRAME).slice(1);
    this.stack = [`${this.name}: ${this.message}`, ...[...(denial.chain ?? [])].reverse(), ...frames].join(
      FRAME,
    );
  }

  /** The stack says all that the fields do. */
  [Symbol.for("nodejs.util.inspect.custom")](): string | undefined {
    return this.stack;
  }

  // Errors come from other copies of this class and from the hooks thread, so the name is the test.
  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof Error && value.name === "ExtmodError";
  }
}

export function describeDenial({ code, reason, hint }: Pick<Denial, "code" | "reason" | "hint">): string {
  return `${code}: ${reason}\n  To fix it: ${hint}`;
}

/** What a remote import gives: the module, or an object that holds only the error. */
export type Extmod<T = Record<string, unknown>> =
  | (T & { readonly [EXTMOD_ERROR]?: undefined })
  | ({ readonly [K in keyof T]?: undefined } & { readonly [EXTMOD_ERROR]: ExtmodError })
  | Declared<T>;

/**
 * `extmod types` declares the error among a module's exports, which makes the second case above `never`. Such a type
 * keeps its exports beside the error, as it does for `import * as`.
 */
type Declared<T> = string extends keyof T
  ? never
  : typeof EXTMOD_ERROR extends keyof T
    ? T & { readonly [EXTMOD_ERROR]: ExtmodError }
    : never;
