import type { Extmod } from "./errors.js";
import { attach } from "./runtime/attach.js";
import { whenStarted } from "./runtime/handle.js";
import { followModule } from "./runtime/live.js";
import type { Live, LiveOptions } from "./runtime/live-options.js";
import type { Logger } from "./runtime/logger.js";
import type { Sandbox, SandboxOptions, UnknownExports } from "./runtime/sandbox/types.js";
import { specifierOf } from "./runtime/specifier.js";
import { watchModule } from "./runtime/watch.js";
import type { WatchOptions } from "./runtime/watch-options.js";

export type { AuditRecord } from "./audit/record.js";
export type { Extmod, ExtmodErrorCode } from "./errors.js";
export { EXTMOD_ERROR, EXTMOD_ERROR_CODE, EXTMOD_ERROR_REASON, ExtmodError } from "./errors.js";
export type { Live, LiveOptions, LiveStatus } from "./runtime/live-options.js";
export type { Logger } from "./runtime/logger.js";
export type { Sandbox, SandboxedModule, SandboxOptions } from "./runtime/sandbox/types.js";
export type { WatchOptions } from "./runtime/watch-options.js";

export interface FetchedModule {
  /** The text as it was published. Empty for WebAssembly. */
  source: string;
  contentType: string;
  /** The bytes that the pin and the signature cover. */
  bytes: Uint8Array;
}

/** `import()` of a remote module, in a form that bundlers leave alone. A denial arrives as data. */
export async function extmod<T = Record<string, unknown>>(
  url: string | URL,
  type?: WatchOptions["type"],
): Promise<Extmod<T>> {
  const runtime = await attach();
  return (await runtime.open(await runtime.request(specifierOf(url), type, "dynamic"))) as Extmod<T>;
}

/** Yields the current version of a module, then each new one, or the error that keeps it out. */
export async function* watch<T = Record<string, unknown>>(
  url: string | URL,
  options: WatchOptions = {},
): AsyncGenerator<Extmod<T>, void> {
  yield* watchModule(await attach(), specifierOf(url), options) as AsyncGenerator<Extmod<T>, void>;
}

/** Follows a module, and keeps its last good version through every bad one. It rejects only when there is none to start on. */
export async function live<T = Record<string, unknown>>(
  url: string | URL,
  options: LiveOptions<T> = {},
): Promise<Live<T>> {
  return followModule(await attach(), specifierOf(url), options);
}

/**
 * Runs a module in a process of its own, under the limits and grants of its `sandbox` entry in the policy. It follows
 * new versions as `live()` does, and rejects only when there is none to start on.
 */
export async function sandbox<T = UnknownExports>(
  url: string | URL,
  options: SandboxOptions<T> = {},
): Promise<Sandbox<T>> {
  return (await attach()).sandboxes.open(specifierOf(url), options as SandboxOptions) as Promise<Sandbox<T>>;
}

/** One module's source, under the same policy. It runs nothing, and throws an `ExtmodError` when denied. */
export async function fetchModule(url: string | URL): Promise<FetchedModule> {
  return (await attach()).fetchModule(specifierOf(url));
}

/** Empties the store, so that each module is fetched again at its next import. The audit log stays. */
export async function clearCache(): Promise<void> {
  await (await attach()).clearCache();
}

/**
 * Sends each audit record and each message to a pino logger, beginning with those from before this call. It gives
 * a function that stops that.
 */
export function logTo(logger: Logger): () => void {
  if ((["debug", "info", "warn", "error"] as const).some((level) => typeof logger?.[level] !== "function"))
    throw new TypeError("logTo takes a pino logger, as in logTo(pino()).");
  let isStopped = false;
  let stop: (() => void) | undefined;
  whenStarted((runtime) => {
    if (!isStopped) stop = runtime.listeners.addLogger(logger);
  });
  return () => {
    isStopped = true;
    stop?.();
  };
}
