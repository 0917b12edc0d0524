/**
 * How a program asks for a module.
 * - `static` is an `import` statement, `entry` the program's entry point, and `worker` that of a worker.
 * - `dynamic` is an `import()` or `extmod()`.
 * - `require` is a `require()`, in remote CommonJS or in a local file.
 * - `poll` is one check for a new version, by `watch()` or `live()`.
 * - `last-good` asks for the version that `live()` last accepted on this machine.
 */
export type Mode = "static" | "entry" | "worker" | "dynamic" | "require" | "poll" | "last-good";

export function isEntryPoint(mode: Mode): boolean {
  return mode === "entry" || mode === "worker";
}

export interface ImportRequest {
  specifier: string;
  /** The importer's URL, as Node knows it. */
  parent?: string;
  /** The `type` attribute. */
  type?: string;
  mode: Mode;
  /** For `last-good`: the source of the `accept` whose version is wanted. Without it, any `accept` will do. */
  acceptor?: string;
  /** For `last-good`: a version that this process has accepted, in place of the last one on the disk. */
  version?: string;
  /** Names the `live()` or `watch()` that asks, so that it can give up the wait. */
  follower?: string;
  /** It is for `sandbox()`. */
  isSandbox?: boolean;
  /** The version whose code that sandbox has already. */
  held?: string;
}

/** How current an admitted version is. */
export interface VersionStatus {
  /** The release that the module is from. */
  sequence?: number;
  /** When the first release in its graph expires, in epoch milliseconds. */
  expires?: number;
  /** Some origin has not confirmed that this is what it serves now. */
  isStale: boolean;
}

/** How many versions of one module a process remembers, to fall back on after a revocation. */
export const MOST_ACCEPTED_VERSIONS = 5;

/** What one call of `live` follows. */
export type Followed = Pick<ImportRequest, "specifier" | "type" | "acceptor" | "version">;

export interface LocalImport {
  specifier: string;
  parent: string;
  isRequire: boolean;
}
