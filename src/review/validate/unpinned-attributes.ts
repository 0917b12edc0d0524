import { count } from "../../common/messages/printable.js";
import { shellWord } from "../../common/messages/refusal.js";
import { strongestHashes } from "../../core/content.js";
import { unpinnedAttributesOf } from "../../core/identity.js";
import type { UnpinnedAttribute } from "../../core/module.js";
import type { Match } from "../../core/policy/rule.js";
import type { Gate } from "../../gate/gate.js";
import { heldUnderPin } from "../dry-run/held.js";
import { pinnedRouteOf, remotePins } from "../pin/entries.js";
import type { PolicyFinding } from "./lint.js";

const MOST_NOTES = 20;

const LEFT_TO_ORIGIN: Record<UnpinnedAttribute, string> = {
  format: '"format", so its Content-Type can say how it is parsed if it is not JavaScript',
  charset: '"charset", and is not UTF-8, so its Content-Type can say how it is decoded',
  base: '"base", so a redirect can move its import.meta.url and its relative imports that have no pin',
};

/** A note for each pin that has an unpinned attribute, or several hashes. */
export function unpinnedAttributeNotes(gate: Gate): PolicyFinding[] {
  const { policy } = gate;
  const notes = remotePins(policy).flatMap((url): PolicyFinding[] => {
    const { key, entry } = policy.resourceAt(url) as Match;
    const hops = typeof entry.integrity === "string" ? pinnedRouteOf(policy, url) : undefined;
    if (!hops) return [];
    const held = heldUnderPin(gate, hops);
    const open = held?.unpinned ?? unpinnedAttributesOf(policy, hops);
    const gaps = open.map((field) => `It has no ${LEFT_TO_ORIGIN[field]}.`);
    if (open.length > 0) gaps.push(`To fix it: extmod policy pin ${shellWord(url)}`);
    const hashes = new Set(strongestHashes(entry.integrity as string).digests).size;
    if (hashes > 1)
      gaps.unshift(`It has ${hashes} hashes, and the origin or the store can choose among them. Keep one.`);
    if (gaps.length === 0) return [];
    const message = `The pin of ${url} ${held || hashes > 1 ? "lets" : "may let"} the origin affect what runs. ${gaps.join(" ")}`;
    return [{ level: "note", id: "open-pin", path: ["policy", "resources", key], message }];
  });
  const [next, ...rest] = notes.splice(MOST_NOTES);
  if (next)
    notes.push({
      ...next,
      message: `${next.message}${rest.length > 0 ? ` (and the same for ${count(rest.length, "more pin")})` : ""}`,
    });
  return notes;
}
