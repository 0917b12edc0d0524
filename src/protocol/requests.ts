/**
 * - `static` and `entry` keep to the version that is already loaded. `worker` is the entry point of a worker.
 * - `dynamic` follows HTTP caching.
 * - `poll` also revalidates a module that has no caching headers, for `watch` and `live`.
 * - `last-good` takes what `live` last accepted on this machine.
 * - `refresh` is the background half of stale-while-revalidate.
 * - `source` takes one module without its imports, and runs nothing.
 * - `survey` follows literal `import()` calls too, and goes on after a fault.
 * - `build` takes what a live module is today, unless a stored answer is fresh, and then keeps to that.
 */
export type Mode =
  | "static"
  | "entry"
  | "worker"
  | "dynamic"
  | "poll"
  | "last-good"
  | "refresh"
  | "source"
  | "survey"
  | "build";

export function isEntryPoint(mode: Mode): boolean {
  return mode === "entry" || mode === "worker";
}

export function keepsVersion(mode: Mode): boolean {
  return mode === "static" || isEntryPoint(mode) || mode === "build";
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
}

/** What one call of `live` follows. */
export type Followed = Pick<ImportRequest, "specifier" | "type" | "acceptor">;

export interface LocalImport {
  specifier: string;
  parent: string;
  isRequire: boolean;
}
