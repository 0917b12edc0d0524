// A module, a package and the project, as CycloneDX components.

import { manifestIn } from "../../common/files/manifest.js";
import { redactUrl } from "../../common/messages/redact.js";
import { splitUrl } from "../../common/url/address.js";
import type { Edge } from "../../gate/graph.js";
import type { Module } from "../../gate/module.js";
import { isPinned } from "../../policy/route.js";
import type { CdnPackage } from "./cdn-packages.js";
import { purlOf } from "./purl.js";

export interface Property {
  name: string;
  value: string;
}

export interface Component {
  type: "application" | "library" | "file";
  "bom-ref": string;
  group?: string;
  name: string;
  version?: string;
  purl?: string;
  hashes?: { alg: string; content: string }[];
  externalReferences?: { type: "distribution"; url: string }[];
  properties?: Property[];
  components?: Component[];
}

/** All that a survey saw of one content at one address. */
export interface Listed {
  /** One for each route to it. Never empty. */
  modules: Module[];
  edges: Edge[];
}

const ALGORITHMS = [
  ["sha256", "SHA-256"],
  ["sha384", "SHA-384"],
  ["sha512", "SHA-512"],
] as const;
/** A URL may hold marks, such as the `^` of a range, that the schema's `iri-reference` may not. */
const NOT_IN_IRI = /[^\w.~:/?@!$&'()*+,;=%-]|%(?![\da-f]{2})/gi;

/** With the content's hash, since two addresses may differ only in a secret. */
export function refOf({ home, content }: Module): string {
  return `${iriOf(redactUrl(home))}#${content.hex("sha384").slice(0, 16)}`;
}

function iriOf(url: string): string {
  const [origin] = splitUrl(url);
  return origin + url.slice(origin.length).replace(NOT_IN_IRI, encodeURIComponent);
}

export function moduleComponent(listed: Listed, type: Component["type"]): Component {
  const module = listed.modules[0] as Module;
  const name = redactUrl(module.home);
  return {
    type,
    "bom-ref": refOf(module),
    name,
    hashes: ALGORITHMS.map(([algorithm, alg]) => ({ alg, content: module.content.hex(algorithm) })),
    externalReferences: [{ type: "distribution", url: iriOf(name) }],
    properties: propertiesOf(listed),
  };
}

function propertiesOf({ modules, edges }: Listed): Property[] {
  const found = new Map<string, Set<string>>();
  const add = (name: string, value: string): void =>
    void found.set(name, (found.get(name) ?? new Set<string>()).add(value));
  // One route without a pin is enough for other content to load.
  add("content", modules.every(({ hops }) => isPinned(hops)) ? "pinned" : "live");
  for (const { home, hops, copy, signedBy = [] } of modules) {
    if (copy.listing) add("release", String(copy.listing.sequence));
    if (hops[0] && hops[0].url !== home) add("requested", redactUrl(hops[0].url));
    for (const { signer, ...claims } of signedBy) {
      add("signer", signer);
      for (const [claim, value] of Object.entries(claims)) if (value) add(`signer:${signer}:${claim}`, value);
    }
  }
  for (const { target } of edges.map(({ dependency }) => dependency))
    if (target.kind === "builtin" || target.kind === "package") add("imports", target.url);
  return [...found.keys()]
    .sort()
    .flatMap((name) =>
      [...(found.get(name) ?? [])].sort().map((value) => ({ name: `extmod:${name}`, value })),
    );
}

export function packageComponent(found: CdnPackage): Component {
  const purl = purlOf(found);
  const [name, group] = found.name.split("/").reverse();
  return { type: "library", "bom-ref": purl, group, name: name as string, version: found.version, purl };
}

/** Named by the package.json in `folder`. The folder's own name differs from one clone to the next. */
export function projectComponent(folder: string): Component {
  const { name, version } = manifestIn(folder) ?? {};
  return {
    type: "application",
    "bom-ref": "application",
    name: typeof name === "string" && name !== "" ? name : "application",
    version: typeof version === "string" ? version : undefined,
  };
}
