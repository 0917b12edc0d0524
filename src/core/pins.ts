import { fileURLToPath } from "node:url";
import { type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import { shortPath } from "../common/relative-paths.js";
import { isRemote } from "../common/url/address.js";
import { Content, type Hashes, strongestHashes } from "./content.js";
import { textForDeno } from "./format.js";
import type { Copy } from "./module.js";
import { checkEachLayer } from "./policy/each-layer.js";
import type { Layer } from "./policy/layer.js";
import type { Policy } from "./policy/policy.js";
import { type Hop, hopsUnder, pinOf } from "./policy/route.js";
import type { Rule } from "./policy/rule.js";
import { decidingKey } from "./policy/rule.js";
import { blameAgent, differsForDeno } from "./policy/user-agent.js";

/** The refusal for the first pin along `hops` that the content does not match. */
export function pinMismatch(hops: { url: string; rule: Rule }[], content: Hashes): Refusal | undefined {
  for (let index = 0; index < hops.length; index++) {
    const hop = hops[index] as Hop;
    const expected = pinOf(hop);
    const found = expected === undefined ? undefined : content.mismatch(expected);
    if (found === undefined) continue;
    const key = decidingKey(hop.rule, "integrity");
    const hint = isRemote(hop.url)
      ? `extmod policy update ${shellWord(hop.url)}`
      : `Restore the file. If the change is yours, run: extmod policy unpin ${shellWord(shortPath(fileURLToPath(hop.url)))}, then extmod policy pin --local ENTRY`;
    const reason = `${hop.url} is not what the policy pins: expected ${expected}, found ${found}`;
    return refuse("INTEGRITY_MISMATCH", hop.url, reason, hint, { rule: key, expected, found });
  }
  return undefined;
}

/** Throws a refusal unless the content matches each pin that any layer has along `hops`. */
export function requirePinsMatch(policy: Policy, hops: Hop[], content: Hashes): void {
  checkEachLayer(policy, requireOwnPinsMatch, hops, content);
}

function requireOwnPinsMatch(layer: Layer, hops: Hop[], content: Hashes): void {
  const mismatch = pinMismatch(hopsUnder(layer, hops), content);
  if (mismatch) throw mismatch;
}

/** Adds the likely cause to the mismatch of a sha256 pin, which may come from a lock file that Deno wrote. */
export function withDenoCause(
  policy: Policy,
  mismatch: Refusal,
  hops: Hop[],
  { content, entry }: Copy,
): Refusal {
  const { expected = "" } = mismatch;
  if (strongestHashes(expected).algorithm !== "sha256") return mismatch;
  if (differsForDeno(policy, entry.headers)) return blameAgent(policy, mismatch, mismatch.hint);
  const text = textForDeno(content.bytes, hops, entry.headers["content-type"]);
  if (new Content(Buffer.from(text)).mismatch(expected)) return mismatch;
  const cause = "The pin is of the same text without its byte-order mark or its charset, as Deno hashes it.";
  return { ...mismatch, reason: `${mismatch.reason}. ${cause}` };
}
