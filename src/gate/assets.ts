// One `fetch` of a file by a running program. The core says whether it is the gate's, and then decides it as it
// would an import of the file's bytes.

import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal, refuse, shellWord } from "../common/messages/refusal.js";
import { namesWasm } from "../common/url/file-names.js";
import { isGatedAsset } from "../core/assets.js";
import type { Graph } from "../core/graph.js";
import type { Missing } from "../core/needs.js";
import type { WalkOptions } from "../core/walk.js";
import type { AssetAnswer, AssetRequest } from "../protocol/assets.js";
import type { Attempt } from "../sources/attempt.js";
import type { Gate } from "./gate.js";
import { allowRecord } from "./records.js";
import type { GateRequest } from "./requests.js";

export function admitAsset(
  gate: Gate,
  asked: AssetRequest,
  attempt: Attempt,
  options?: WalkOptions,
): AssetAnswer | Missing {
  const { url: specifier, parent, isNamed } = asked;
  // Most such requests are for an API, and go on even when their caller is no longer allowed.
  if (!isNamed && !namesWasm(specifier) && !isGatedAsset(gate.policy, specifier, false)) return {};
  const request: GateRequest = { specifier, parent, type: "bytes", mode: "dynamic", asset: { isNamed } };
  const { verdict, graph } = gate.decide([request], gate.sources.forWalk(attempt), options);
  if (verdict === "allow" && graph.roots.length === 0) return leaveToNetwork(gate, graph, asked);
  const result = gate.admit(request, attempt, options);
  if ("needs" in result) return result;
  if ("denial" in result) return { denial: result.denial };
  const { content, copy } = result.module as NonNullable<typeof result.module>;
  // A copy, so that the caller cannot change what the gate holds.
  return { bytes: new Uint8Array(content.bytes), contentType: copy.entry.headers["content-type"] };
}

/** A module's own asset that no rule covers is logged once, so that `audit` shows what strict mode would deny. */
function leaveToNetwork(gate: Gate, { ungated: [own], reported }: Graph, asked: AssetRequest): AssetAnswer {
  if (!own) return {};
  const { commit, policy, stores, loaded } = gate;
  const { url } = own;
  const parent = loaded.versions.shownUrlOf(asked.parent);
  const fix = `extmod policy pin ${shellWord(asked.isNamed ? (parent ?? url) : url)}`;
  const refusal = catchRefusal(() => {
    if (namesWasm(url) && stores.cacheMode === "cached-only")
      throw refuse("NOT_CACHED", url, `${url} has no pin, and --cached-only forbids a request for it.`, fix);
    if (loaded.ungatedAssets.has(url)) return;
    const record = allowRecord(url, parent, undefined, "fetched from the network, with no check", "asset");
    record.wouldDeny = policy.ruleFor(url) ? "UNPINNED" : "NOT_ALLOWED";
    commit.allow(url, commit.withViolations([{ ...record, dynamic: true }], reported, parent));
    loaded.ungatedAssets.add(url);
  });
  if (isRefusal(refusal))
    return { denial: commit.deny({ refusal }, parent, { kind: "asset", dynamic: true }) };
  if (namesWasm(url))
    stores.log.warn(
      `${redactUrl(url)} has no pin, so this WebAssembly is fetched with no check. To fix it: ${fix}`,
    );
  return {};
}
