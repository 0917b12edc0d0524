// Remote React components, between the gate, the program and the browser. All of it is plain data.

import type { Link, ModuleScript } from "../compile/isolated/script.js";
import type { Denial } from "../errors.js";

/** A file that the app serves. */
export interface ServedFile {
  src: string;
  integrity: string;
}

export interface ServedScript extends ServedFile {
  /** The script registers its definitions under this. One that holds a single module has that module's id. */
  key: string;
  /** Only an `import()` leads to it. */
  isLazy?: true;
}

/** One version of a client module, as a page names it. It is small, since it is sent with every page. */
export interface ClientBundle {
  /** The module's file name, for messages. */
  name: string;
  /** It has the `BundleDefinition`, whose id is the script's key. That has the hashes of all other files. */
  entry: ServedScript;
}

/** The global map from the `key` of each script that has run to its definitions. */
export const REGISTRY = "__extmodBundles";

/** What an import leads to: a package that the host shares, or a definition, which may hold several packages. */
export interface ImportTarget {
  id?: string;
  package?: string;
}

export interface ModuleDefinition
  extends Omit<ModuleScript, "source" | "globals" | "changing" | "variables"> {
  /** It covers the code and all that the module imports, so two components get one instance of a shared module. */
  id: string;
  name: string;
  /** For `import.meta`, if the code reads that. */
  url?: string;
  /** Each import, by `importKey`. */
  targets: Record<string, ImportTarget>;
  steps(link: Pick<Link, "bind" | "changed" | "meta" | "load">): Iterator<unknown>;
}

export interface PackagesDefinition {
  id: string;
  /** Some package has a top-level await, so each gives a promise. */
  isAsync: boolean;
  /** Gives a function for each specifier, which runs that package and gives its exports. */
  open(shared: (specifier: string) => object): Record<string, () => { namespace: object }>;
}

/** All that a browser needs to run one version. */
export interface BundleDefinition {
  id: string;
  /** The id of the client module. */
  root: string;
  /** The scripts besides the one that has this definition. */
  scripts: ServedScript[];
  styles: ServedFile[];
  embeddedStyles: string[];
}

export type Definition = BundleDefinition | ModuleDefinition | PackagesDefinition;

/** Only `text` and `bytes` make another module of the same specifier. */
export function importKey(specifier: string, type: unknown): string {
  return `${type === "text" || type === "bytes" ? type : ""} ${specifier}`;
}

/** How long a page waits for an origin, when there is a version that it could use. */
export const PATIENCE_MS = 2000;

export interface ComponentRequest {
  specifier: string;
  exportName: string;
  mode: "poll" | "last-good";
  /** For `last-good`: a version that this process has used, in place of the last one on the disk. */
  version?: string;
}

export interface AdmittedComponent {
  /** The gate's name for it. */
  version: string;
  bundle: ClientBundle;
  styles: ServedFile[];
  isSsr: boolean;
  /** The base URL of its release, its sequence, and when it expires, in epoch milliseconds. */
  release?: string;
  sequence?: number;
  expires?: number;
  /** It has been kept as the last good version before. */
  isLastGood: boolean;
}

export type ComponentAnswer = (AdmittedComponent | { denial: Denial }) & {
  /** Rises each time that the policy is replaced. */
  generation: number;
  /** Set under `--override`: the URL path at which a page hears of changes. */
  changesPath?: string;
};

/** How `live()`'s record of the last good version names a component. */
export function followedComponent({
  specifier,
  exportName,
}: Pick<ComponentRequest, "specifier" | "exportName">): {
  specifier: string;
  type: string;
  acceptor: string;
} {
  return { specifier, type: "client", acceptor: `component ${exportName}` };
}

/** What `remoteComponent` gives for a version that is admitted. */
export interface ComponentVersion extends ClientBundle {
  export: string;
  /** The server finds the code by this. */
  version: string;
  ssr: boolean;
  /** The last good version, while this one has not yet rendered on the server. */
  orElse?: ComponentVersion;
}

/** What the server holds of a version. */
export interface ServerCode {
  readonly styles: ServedFile[];
  /** Hears that the component has rendered, or why it has not loaded or rendered. */
  report(failure?: { error: unknown }): void;
}

/** How `Remote` reaches extmod on the server. It is a global, because a framework bundles `Remote` by itself. */
export interface ServerRegistry {
  codeOf(version: string): ServerCode | undefined;
  definitionOf(id: string): Definition | undefined;
  /** The host has shared other modules, so a version that has failed may now run. */
  retryFailed(): void;
}

export const SERVER_REGISTRY = Symbol.for("extmod.components");
/** `Remote` leaves a function under this, which runs a version's module with the host's React and shared packages. */
export const SERVER_LOADER = Symbol.for("extmod.components.loader");
export type ServerLoader = (version: ComponentVersion) => Promise<void> | undefined;
