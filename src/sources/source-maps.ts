import { isRecord } from "../common/json/json.js";
import { redactUrl } from "../common/messages/redact.js";
import { isRefusal, type Refusal } from "../common/messages/refusal.js";
import { addressOf, isRemote } from "../common/url/address.js";
import { Content } from "../core/content.js";
import type { GraphNode } from "../core/graph.js";
import type { Module } from "../core/module.js";
import { isMissing, missing, type Need, needKey } from "../core/needs.js";
import { requirePinsMatch } from "../core/pins.js";
import type { Hop } from "../core/policy/route.js";
import { judgeUrl } from "../core/policy/route.js";
import { isFailure } from "../protocol/needs.js";
import type { Attempt } from "./attempt.js";
import type { SourceSet } from "./sources.js";
import { readStored, type SourceContext } from "./stores.js";

/** What became of a module's link to a source map. A module with no usable map is never an error. */
export type FoundMap =
  { refusal: Refusal } | { hop: Hop; content: Content /** A `data:` URL. */; inline: string | undefined };

export interface FoundMaps {
  maps: Map<GraphNode, FoundMap>;
  needs: Need[];
  /** The downloads to store once the graph is admitted, by their keys. */
  toStore: Map<string, Content>;
}

const LINK = /\/\/[#@] sourceMappingURL=(\S+)\s*$/;
const TAIL_LENGTH = 4096;

/** Node reads no source map from a URL, so extmod fetches each under the policy. */
export function findSourceMaps(sources: SourceSet, nodes: Set<GraphNode>, attempt: Attempt): FoundMaps {
  const { context } = sources;
  const found: FoundMaps = { maps: new Map(), needs: [], toStore: new Map() };
  for (const node of nodes) {
    const address = linkedMapOf(node);
    if (address === undefined) continue;
    try {
      const hop = judgeUrl(context.policy, address);
      const content = hop.rule.releases
        ? sources.releases.contentAt(hop, attempt)
        : fetchedMap(context, hop, node.module, attempt, found.toStore);
      if (!content?.bytes.length) continue;
      requirePinsMatch(context.policy, [hop], content);
      found.maps.set(node, { hop, content, inline: toDataUrl(content.bytes, hop.url) });
    } catch (error) {
      if (isRefusal(error)) found.maps.set(node, { refusal: error });
      else if (isMissing(error)) found.needs.push(...error.needs);
      else throw error;
    }
  }
  return found;
}

function linkedMapOf({ loadTarget, compartment, module: { program, url } }: GraphNode): string | undefined {
  if (loadTarget !== "server" || compartment || program.format !== "module") return undefined;
  const link = LINK.exec(program.code.slice(-TAIL_LENGTH))?.[1];
  const address = link && addressOf(link, url);
  return address && isRemote(address) ? address : undefined;
}

function fetchedMap(
  context: SourceContext,
  { url }: Hop,
  module: Module,
  attempt: Attempt,
  toStore: FoundMaps["toStore"],
): Content | undefined {
  // A map belongs to its module's content, so it is never revalidated. A missing one is kept as empty.
  const need: Need = { url, kind: "sourcemap" };
  const key = `${needKey(need)} ${module.digest}`;
  const stored = readStored(context, key, context.policy.limits.moduleBytes)?.content;
  const outcome = attempt.fetched.get(needKey(need));
  if (stored || (!outcome && context.cacheMode === "cached-only")) return stored;
  if (!outcome) throw missing(need);
  const content = new Content((!isFailure(outcome) && outcome.body) || new Uint8Array());
  if (isFailure(outcome) ? !outcome.transient : !outcome.entry.noStore) toStore.set(key, content);
  return content;
}

/** Inline, a map's sources would be read against the module. They are relative to the map. */
function toDataUrl(bytes: Buffer, url: string): string | undefined {
  try {
    const map: unknown = JSON.parse(new TextDecoder().decode(bytes));
    if (!isRecord(map) || !Array.isArray(map.sources)) return undefined;
    const root = typeof map.sourceRoot === "string" ? map.sourceRoot.replace(/([^/])$/, "$1/") : "";
    const sources = map.sources.map((source) => redactUrl(new URL(root + source, url).href));
    return `data:application/json;base64,${Buffer.from(JSON.stringify({ ...map, sources, sourceRoot: "" })).toString("base64")}`;
  } catch {
    return undefined;
  }
}
