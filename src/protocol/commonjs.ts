// A remote CommonJS module, as the program's thread gets it. Node's own CommonJS loader never sees it.

import type { AssetUser } from "./assets.js";
import type { Destination } from "./destinations.js";

export interface CommonJsModule {
  /** That of its instance. */
  url: string;
  /** Its `__filename`. */
  base: string;
  format: "commonjs" | "json";
  code: string;
  /** The name that replaces the keyword of each `import()` in `code`. */
  importName?: string;
  syntaxError?: string;
  main?: boolean;
  /** The `require` calls that were admitted with it, by specifier. */
  links: Map<string, Destination>;
  assets?: AssetUser;
}
