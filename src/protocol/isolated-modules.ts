// An isolated module, as the program's thread gets it. Node is never given its code.

import type { ModuleScript } from "../compile/isolated/script.js";
import type { CompartmentField, Grants, SandboxLimits } from "../core/policy/document.js";
import type { AssetUser } from "./assets.js";
import type { Destination } from "./destinations.js";

export interface CompartmentSpec {
  id: string;
  grants: Required<Grants>;
  /** The entries that isolate it, with what each grants. */
  entries: { key: string; field: CompartmentField; isBaseline?: boolean; grants: Required<Grants> }[];
  sandbox?: SandboxLimits;
}

export interface IsolatedModule {
  /** That of its instance. */
  url: string;
  /** Its versions share this. */
  name: string;
  meta: { url: string; main?: true };
  compartment: CompartmentSpec;
  script: ModuleScript;
  /** One for each of the script's requests. A string is another isolated module. */
  links: Destination[];
  /** extmod wrote the code, around WebAssembly or bytes. */
  isGenerated: boolean;
  /** It names `EXTMOD_ERROR`, so a denied `import()` may come as data. */
  takesData: boolean;
  assets?: AssetUser;
  /** Why it cannot be linked. Its script is then empty. */
  syntaxError?: string;
}

/** What is made of a module's code. */
export type Compiled = Pick<IsolatedModule, "script" | "takesData" | "syntaxError">;

/** An isolated module without that. `edges` has where each import leads, by `linkKey`. */
export type Uncompiled = Omit<IsolatedModule, keyof Compiled | "links"> & { edges: [string, Destination][] };

/** Verified code. `transpiled` is what esbuild has made of TypeScript or JSX, and `data` is text or bytes as a module. */
export type ModuleCode =
  { text: string; kind: "module" | "transpiled" | "json" | "data" } | { syntaxError: string };
