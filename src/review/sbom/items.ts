// What an SBOM says of each module: from its bytes, or from its pin where those are out of reach.

import { redactUrl } from "../../common/messages/redact.js";
import { splitUrl } from "../../common/url/address.js";
import type { Algorithm } from "../../core/content.js";
import type { Edge, Graph } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { Policy } from "../../core/policy/policy.js";
import { isPinned } from "../../core/policy/route.js";
import { type CdnPackage, packageOf } from "./cdn-packages.js";

/** One content at one address. */
export interface Item {
  ref: string;
  url: string;
  /** In hex. */
  hashes: [Algorithm, string][];
  properties: [name: string, value: string][];
  /** The `ref` of each. */
  imports: string[];
  package: CdnPackage | undefined;
}

const ALGORITHMS: Algorithm[] = ["sha256", "sha384", "sha512"];
/** A URL may hold marks, such as the `^` of a range, that the schema's `iri-reference` may not. */
const NOT_IN_IRI = /[^\w.~:/?@!$&'()*+,;=%-]|%(?![\da-f]{2})/gi;

export function iriOf(url: string): string {
  const shown = redactUrl(url);
  const [origin] = splitUrl(shown);
  return origin + shown.slice(origin.length).replace(NOT_IN_IRI, encodeURIComponent);
}

/** With the content's hash, since two addresses may differ only in a secret. */
export function refAt(url: string, hex: string): string {
  return `${iriOf(url)}#${hex.slice(0, 16)}`;
}

export function refOf({ home, content }: Module): string {
  return refAt(home, content.hex("sha384"));
}

/** A module has a node for each target that it is loaded for, and a visit for each route, and is one item. */
export function itemsIn({ nodes, visits }: Graph, policy: Policy): Map<string, Item> {
  const items = new Map<string, Item>();
  const add = (module: Module, edges: Edge[]): void => {
    const ref = refOf(module);
    const item = items.get(ref) ?? {
      ref,
      url: module.home,
      hashes: ALGORITHMS.map((algorithm) => [algorithm, module.content.hex(algorithm)]),
      properties: [],
      imports: [],
      package: packageOf(module, policy),
    };
    items.set(ref, item);
    item.properties.push(...propertiesOf(module));
    for (const {
      node,
      dependency: { target },
    } of edges) {
      if (node) item.imports.push(refOf(node.module));
      else if (target.kind === "builtin" || target.kind === "package")
        item.properties.push(["imports", target.url]);
    }
  };
  for (const { module, edges } of nodes) add(module, edges);
  for (const { module } of visits.values()) add(module, []);
  return items;
}

function* propertiesOf({ home, hops, listing, signedBy = [] }: Module): Generator<[string, string]> {
  yield ["content", isPinned(hops) ? "pinned" : "live"];
  if (listing) yield ["release", String(listing.sequence)];
  if (hops[0] && hops[0].url !== home) yield ["requested", redactUrl(hops[0].url)];
  for (const { signer, key: _, ...claims } of signedBy) {
    yield ["signer", signer];
    for (const [claim, value] of Object.entries(claims))
      if (value) yield [`signer:${signer}:${claim}`, value];
  }
}
