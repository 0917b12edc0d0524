import { fileURLToPath } from "node:url";
import { shortPath } from "../common/files/paths.js";
import { type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import { pinOf } from "../policy/route.js";
import type { Rule } from "../policy/rule.js";
import { decidingKey } from "../policy/rule.js";
import type { Content } from "./content.js";

/** The refusal for the first pin along `hops` that the content does not match. */
export function pinMismatch(hops: { url: string; rule: Rule }[], content: Content): Refusal | undefined {
  for (const hop of hops) {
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
