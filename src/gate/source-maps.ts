import type { Decision } from "../audit/record.js";
import { isRecord } from "../common/json/json.js";
import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { addressOf, isRemote } from "../common/url/address.js";
import type { Hop } from "../policy/route.js";
import { judgeUrl } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import { isFailure, needKey } from "../protocol/needs.js";
import { Content } from "../verify/content.js";
import { pinMismatch } from "../verify/pins.js";
import type { Attempt } from "./attempt.js";
import { PENDING } from "./attempt.js";
import type { GraphNode } from "./graph.js";
import { toDenial } from "./graph.js";
import type { Module } from "./module.js";
import { allowRecord, denyRecord } from "./records.js";
import type { Tools } from "./tools.js";
import { readStored } from "./tools.js";

export interface FoundMap {
  /** A `data:` URL. Undefined when the module has no usable map, which is never an error. */
  inline?: string;
  record?: Decision;
}

const LINK = /\/\/[#@] sourceMappingURL=(\S+)\s*$/;
const TAIL_LENGTH = 4096;

/** Node reads no source map from a URL, so extmod fetches each under the policy. */
export function findSourceMaps(
  tools: Tools,
  nodes: Set<GraphNode>,
  attempt: Attempt,
  inRelease: (hop: Hop) => Content | undefined,
): Map<GraphNode, FoundMap> {
  const maps = new Map<GraphNode, FoundMap>();
  for (const node of tools.wantsSourceMaps ? nodes : []) {
    const { program, url } = node.module;
    const link =
      node.realm === "server" &&
      !node.compartment &&
      program.format === "module" &&
      LINK.exec(program.code.slice(-TAIL_LENGTH))?.[1];
    const address = link && addressOf(link, url);
    if (!address || !isRemote(address)) continue;
    const found = catchRefusal(() => {
      const hop = judgeUrl(tools.policy, address);
      const content = hop.rule.releases
        ? unlessPending(() => inRelease(hop))
        : fetchedMap(tools, hop, node.module, attempt);
      return judgeMap(hop, content, node.module);
    });
    const denial = isRefusal(found) && toDenial({ refusal: found, from: undefined }, url);
    maps.set(
      node,
      denial ? { record: { ...denyRecord(denial, found), kind: "sourcemap" } } : (found as FoundMap),
    );
  }
  return maps;
}

function unlessPending<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error === PENDING) return undefined;
    throw error;
  }
}

function fetchedMap(tools: Tools, { url }: Hop, module: Module, attempt: Attempt): Content | undefined {
  // A map belongs to its module's content, so it is never revalidated. A missing one is kept as empty.
  const key = `${needKey({ url, kind: "sourcemap" })} ${module.content.digest}`;
  let content = readStored(tools, key, tools.policy.limits.moduleBytes)?.content;
  const outcome = attempt.fetched.get(needKey({ url, kind: "sourcemap" }));
  if (!content && outcome) {
    content = new Content((!isFailure(outcome) && outcome.body) || new Uint8Array());
    if (isFailure(outcome) ? !outcome.transient : !outcome.entry.noStore)
      attempt.companions.set(key, content);
  } else if (!content && tools.cacheMode !== "cached-only") attempt.need({ url, kind: "sourcemap" });
  return content;
}

function judgeMap(hop: Hop, content: Content | undefined, module: Module): FoundMap {
  const { url } = hop;
  if (!content?.bytes.length) return {};
  const mismatch = pinMismatch([hop], content);
  if (mismatch) throw mismatch;
  const rule = decidingKey(hop.rule, "integrity");
  const record = allowRecord(url, module.url, rule, "a source map, which never runs", "sourcemap");
  return { inline: toDataUrl(content.bytes, url), record: { ...record, integrity: content.digest } };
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
