import { redactUrl } from "../common/messages/redact.js";
import type { Refusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import type { Dependency } from "../policy/dependencies.js";
import type { Compartment } from "../policy/isolation/compartment.js";
import type { Installed } from "../source/packages.js";
import type { ImportSite } from "../source/scan.js";
import type { Module } from "./module.js";

/**
 * Where a module is headed. `server` code runs in Node. `client` code is bundled for a browser, and
 * a `proxy` stands for it on the server. `source` is only read, and so are `text` and `bytes`.
 * `any` is for a URL that a command names, whose use is not known.
 */
export type Realm = "server" | "client" | "proxy" | "source" | "text" | "bytes" | "any";

export function isDataRealm(realm: string | undefined): realm is "text" | "bytes" {
  return realm === "text" || realm === "bytes";
}

export interface GraphNode {
  realm: Realm;
  /** The module's home, with the fragment that it was asked for by. */
  url: string;
  module: Module;
  /** Set when it is isolated. */
  compartment: Compartment | undefined;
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
}

/** One version of a module: its own bytes, and one version of each module that it imports statically. */
export interface Instance {
  /** What Node knows it by. Only a first version has the plain URL. */
  url: string;
  realm: Realm;
  /** An isolated instance keeps no code, so that an old version is freed. It is known by its `fingerprint`. */
  module: Module;
  fingerprint?: string;
  compartment: Compartment | undefined;
  links: Edge[];
  requester: GraphNode["requester"];
  /** It is the program's entry point. */
  main?: boolean;
  sourceMap?: string;
}

/** One URL that was asked for. An alias and its target are two visits to one node. */
interface Visit {
  module: Module;
  node: GraphNode;
  from: GraphNode | undefined;
}

export interface Fault {
  refusal: Refusal;
  /** The importer, unless that is the one who made the request. */
  from: GraphNode | undefined;
  site: ImportSite;
  /** Which of the walk's requests led to it. */
  request: number;
  lazy: boolean;
}

export interface Graph {
  /** One for each request that did not fail. */
  roots: (Edge & { request: number })[];
  nodes: GraphNode[];
  visits: Map<Address, Visit>;
  faults: Fault[];
}

export function toDenial(
  { refusal, from }: Pick<Fault, "refusal" | "from">,
  requester: string | undefined,
): Denial {
  const { refused: _refused, subject: _subject, rule: _rule, sequence: _sequence, ...fields } = refusal;
  const chain = [refusal.url];
  for (let node = from; node; node = node.parent) {
    if (node.realm !== "proxy") chain.push(redactUrl(node.module.url));
  }
  if (requester !== undefined) chain.push(redactUrl(requester));
  return { ...fields, chain: chain.reverse() };
}
