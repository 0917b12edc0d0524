import type { Decision } from "../audit/record.js";
import { isRecord } from "../common/json/json.js";
import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { isRemote, parseUrl, withoutFragment } from "../common/url/address.js";
import type { Policy } from "../policy/policy.js";
import { judgeUrl } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import { isFailure, needKey } from "../protocol/needs.js";
import type { CacheMode } from "../settings/setup.js";
import { bareEntry } from "../store/entry.js";
import type { Store } from "../store/store.js";
import { Content } from "../verify/content.js";
import { pinMismatch } from "../verify/pins.js";
import type { Attempt } from "./attempt.js";
import { toDenial } from "./graph.js";
import type { Module } from "./module.js";
import { allowRecord, denyRecord } from "./records.js";

export interface FoundMap {
  /** A `data:` URL. Undefined when the module has no usable map, which is never an error. */
  inline?: string;
  record?: Decision;
}

const LINK = /\/\/[#@] sourceMappingURL=(\S+)\s*$/;
const TAIL_LENGTH = 4096;

/** Node reads no source map from a URL, so extmod fetches it under the policy. */
export class SourceMaps {
  readonly #policy: Policy;
  readonly #store: Store;
  readonly #cacheMode: CacheMode;

  constructor(policy: Policy, store: Store, cacheMode: CacheMode) {
    this.#policy = policy;
    this.#store = store;
    this.#cacheMode = cacheMode;
  }

  /** Undefined when the map must be fetched first. */
  find(module: Module, attempt: Attempt): FoundMap | undefined {
    const link = LINK.exec(module.program.code.slice(-TAIL_LENGTH))?.[1];
    const url = withoutFragment((link && parseUrl(link, module.url)?.href) ?? "");
    if (module.program.format !== "module" || !isRemote(url)) return {};
    const found = catchRefusal(() => {
      const hop = judgeUrl(this.#policy, url);
      const content = this.#read(url, module, attempt);
      if (!content || content.bytes.length === 0) return content && {};
      const mismatch = pinMismatch([hop], content);
      if (mismatch) throw mismatch;
      const record = allowRecord(
        url,
        module.url,
        decidingKey(hop.rule, "integrity"),
        "a source map, which never runs",
        "sourcemap",
      );
      return { inline: toDataUrl(content.bytes, url), record: { ...record, integrity: content.digest } };
    });
    if (!isRefusal(found)) return found;
    return {
      record: {
        ...denyRecord(toDenial({ refusal: found, from: undefined }, module.url), found),
        kind: "sourcemap",
      },
    };
  }

  /** A map belongs to its module's content, so it is never revalidated. A missing one is kept as empty. */
  #read(url: string, module: Module, attempt: Attempt): Content | undefined {
    const key = `${needKey({ url, kind: "sourcemap" })} ${module.content.digest}`;
    const entry = this.#cacheMode === "reload" ? undefined : this.#store.readEntry(key);
    const stored = entry && this.#store.readBlob(entry.digest, this.#policy.limits.moduleBytes);
    if (stored || this.#cacheMode === "cached-only") return stored ?? new Content(new Uint8Array());
    const outcome = attempt.fetched.get(needKey({ url, kind: "sourcemap" }));
    if (!outcome) return attempt.need({ url, kind: "sourcemap" });
    const content = new Content((!isFailure(outcome) && outcome.body) || new Uint8Array());
    const isLasting = isFailure(outcome) ? !outcome.transient : !outcome.entry.noStore;
    if (isLasting) attempt.companions.set(key, { entry: bareEntry(content.digest), content });
    return content;
  }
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
