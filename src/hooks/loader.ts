// `extmod/loader`. The hooks themselves are CommonJS, so that they can load their parts on demand.
import { createRequire } from "node:module";

export const { initialize, resolve, load }: typeof import("./hooks-thread.js") = createRequire(
  import.meta.url,
)("./hooks-thread.cjs");
