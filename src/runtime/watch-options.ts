export interface WatchOptions {
  /** Ends the iteration. */
  signal?: AbortSignal;
  /** Milliseconds between looks. A look sends no request while the module is fresh. Default: 5000. */
  interval?: number;
  type?: "json" | "text" | "bytes" | "client";
}
