// A module, a package and the project, as CycloneDX components.

import { manifestIn } from "../../common/files/manifest.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { CdnPackage } from "./cdn-packages.js";
import { type Item, iriOf } from "./items.js";
import { purlOf } from "./purl.js";

interface Property {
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

export function moduleComponent({ ref, url, hashes, properties }: Item, type: Component["type"]): Component {
  // One route without a pin is enough for other content to load.
  const isLive = properties.some(([name, value]) => name === "content" && value === "live");
  const stated = properties.filter(([name, value]) => !(isLive && name === "content" && value === "pinned"));
  const distinct = new Map(
    stated.map(([name, value]) => [`${name} ${value}`, { name: `extmod:${name}`, value }]),
  );
  return {
    type,
    "bom-ref": ref,
    name: redactUrl(url),
    hashes: hashes.map(([algorithm, content]) => ({ alg: algorithm.replace("sha", "SHA-"), content })),
    externalReferences: [{ type: "distribution", url: iriOf(url) }],
    properties: [...distinct.keys()].sort().map((key) => distinct.get(key) as Property),
  };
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
