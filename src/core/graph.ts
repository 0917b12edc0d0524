import type { Signature } from "../audit/record.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Refusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import type { Module } from "./module.js";
import type { Dependency } from "./policy/dependencies.js";
import type { Compartment } from "./policy/isolation/compartment.js";
import type { ImportSite } from "./program.js";

/**
 * Where a module is headed. `server` code runs in Node. `client` code is bundled for a browser, and
 * a `proxy` represents it on the server. `source` is only read, and so are `text` and `bytes`.
 * `any` is for a URL that a command names, whose use is not known.
 */
export type LoadTarget = "server" | "client" | "proxy" | "source" | "text" | "bytes" | "any";

export function isData(loadTarget: string | undefined): loadTarget is "text" | "bytes" {
  return loadTarget === "text" || loadTarget === "bytes";
}

/** Where the modules of a `remoteComponent()` run: in the browser alone, or on the server too. */
export type Rendering = "browser" | "server";

/** An installed package: what Node or a bundler is to resolve, and from which URL. */
export interface Installed {
  specifier: string;
  base: string;
}

export interface GraphNode {
  loadTarget: LoadTarget;
  /** The module's `home`, with the fragment that it was asked for by. */
  url: string;
  module: Module;
  /** Set when it is isolated. */
  compartment: Compartment | undefined;
  /** Set when it belongs to a `remoteComponent()`. */
  rendering: Rendering | undefined;
  edges: Edge[];
  /** The module that first reached it. */
  parent: GraphNode | undefined;
  /** The local file whose import first led to it, where that is known. */
  requester: string | undefined;
  /** It is reached through an `import()` only. */
  lazy: boolean;
}

export interface Edge {
  site: ImportSite;
  dependency: Dependency;
  /** Set for a remote module, until its importer is admitted. Then `instance` takes its place. */
  node?: GraphNode;
  instance?: Instance;
  /** Set for a package, unless the page or the local importer has it already. */
  installed?: Installed;
  /** For a `require`: the specifier of the file that it has led to. */
  completed?: string;
}

/** One admitted version of a module: its own bytes, and one version of each module that it imports statically. */
export interface Instance {
  /** The URL that Node knows it by. Only a first version has the plain URL. */
  url: string;
  loadTarget: LoadTarget;
  /** An isolated instance keeps no code, so that an old version is freed. It is known by its `fingerprint`. */
  module: Module;
  fingerprint?: string;
  compartment: Compartment | undefined;
  rendering: Rendering | undefined;
  links: Edge[];
  requester: GraphNode["requester"];
  /** It is the program's entry point. */
  main?: boolean;
  sourceMap?: string;
  /** For an isolated instance: the SRI strings of its code, by which a later revocation can find it. */
  hashes?: string[];
  /** The signatures of each later admission of the same code, where those differ from the module's own. */
  alsoSignedBy?: Signature[][];
}

/** One URL that was asked for. A redirecting URL and its target are two visits to one node. */
interface Visit {
  module: Module;
  node: GraphNode;
  from: GraphNode | undefined;
}

/** A refusal, with the import that met it. The refusal names the policy entry and the layer that decided. */
export interface Violation {
  refusal: Refusal;
  /** The importer, unless that is the one who made the request. */
  from: GraphNode | undefined;
  site: ImportSite;
  /** Which of the requests led to it. */
  request: number;
  /** Only an `import()` leads to it, which the program may never call. */
  lazy: boolean;
}

export interface Graph {
  /** One for each request whose own import was allowed. */
  roots: (Edge & { request: number })[];
  nodes: GraphNode[];
  visits: Map<Address, Visit>;
  /** In the order of the walk. An import has one for each layer that refuses it. */
  violations: Violation[];
  /** What report-only baselines would have refused besides. None of it changes the verdict. */
  reported: Violation[];
  /** The assets of its modules that a `fetch` gets from the network, unchecked. */
  ungated: (Omit<Violation, "refusal"> & { url: string })[];
}

/** The import that first reached `node`. A root has none. */
export function siteLeadingTo(node: GraphNode): ImportSite | undefined {
  return node.parent?.edges.find((edge) => edge.node === node)?.site;
}

/** `root`, and all that one import of it brings in. */
export function staticGraphOf(root: GraphNode): GraphNode[] {
  const reached = new Set([root]);
  for (const { edges, loadTarget } of reached)
    for (const { node, site } of edges)
      if (node && (!site.dynamic || loadTarget === "client" || loadTarget === "proxy")) reached.add(node);
  return [...reached];
}

/** A violation as the program and the audit log get it. `requester` is the file that made the request. */
export function toDenial(
  { refusal, from }: Pick<Violation, "refusal"> & Partial<Violation>,
  requester: string | undefined,
): Denial {
  const { refused, subject, rule, layer, sequence, content, others, endsWalk, isOnlyForSsr, ...fields } =
    refusal;
  const chain = [refusal.url];
  for (let node = from; node; node = node.parent) {
    if (node.loadTarget !== "proxy") chain.push(redactUrl(node.module.url));
  }
  if (requester !== undefined) chain.push(redactUrl(requester));
  return { ...fields, ...(layer !== undefined && { baseline: layer }), chain: chain.reverse() };
}
