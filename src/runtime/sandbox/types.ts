import type { LiveStatus } from "../live-options.js";

// biome-ignore lint/suspicious/noExplicitAny: A function with any parameters is not assignable to one with `unknown`.
type AnyFunction = (...values: any[]) => unknown;

/** A module whose exports are not known. */
export type UnknownExports = Record<string, (...values: unknown[]) => unknown>;

type FunctionNames<T> = {
  [Name in keyof T]-?: NonNullable<T[Name]> extends AnyFunction ? Name : never;
}[keyof T] &
  string;
type Exported<T, Name extends keyof T> = Extract<T[Name], AnyFunction>;

/** One version of a module in a sandbox. */
export interface SandboxedModule<T = UnknownExports> {
  /** The names that it exports. */
  readonly exports: readonly string[];
  /** Calls an exported function. The arguments and the result are copied, as by `structuredClone`. */
  call<Name extends FunctionNames<T>>(
    name: Name,
    ...values: Parameters<Exported<T, Name>>
  ): Promise<Awaited<ReturnType<Exported<T, Name>>>>;
}

export interface SandboxOptions<T = UnknownExports> {
  /** Functions that the module may call, as `host.NAME()`. Each gets its arguments from the module, so check those. */
  host?: Record<string, AnyFunction>;
  /** Milliseconds for one call. It can only lower the policy's limit. */
  timeout?: number;
  /** Megabytes that the process may grow by. It can only lower the policy's limit. */
  memoryMb?: number;
  /** Closes the sandbox. */
  signal?: AbortSignal;
  /** Milliseconds between looks for a new version. Default: 5000. */
  interval?: number;
  /** Whether a version that has loaded may become the current one. It must give true; a throw is a no. */
  accept?(version: SandboxedModule<T>): boolean | Promise<boolean>;
  /** Hears of each new `error`, and of a process that was ended between calls. */
  onError?(error: Error & { code?: string | number }): void;
}

/** Each call goes to the newest version that was admitted, loaded, and passed `accept`. */
export interface Sandbox<T = UnknownExports> extends SandboxedModule<T> {
  /** Why a newer version is not the current one. */
  readonly error: Error | undefined;
  /** For a health check. Reading it never throws or waits. */
  readonly status: LiveStatus;
  /** Ends its process. Open and later calls reject with `SANDBOX_CLOSED`. */
  close(): Promise<void>;
}
