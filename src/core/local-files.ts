import { fileURLToPath } from "node:url";
import { refuse } from "../common/messages/refusal.js";
import { Content } from "./content.js";
import { pinMismatch } from "./pins.js";
import { checkEachLayer } from "./policy/each-layer.js";
import type { Policy } from "./policy/policy.js";
import { pinOf, refuseIfDenied } from "./policy/route.js";
import { decidingKey } from "./policy/rule.js";

/** Throws a refusal unless every layer lets a local file load. When the file is pinned, it gives the checked content. */
export function checkLocalFile(
  policy: Policy,
  url: string,
  read: (file: string) => Buffer,
): Content | undefined {
  let content: Content | undefined;
  checkEachLayer(policy, (layer) => {
    const rule = layer.ruleFor(url);
    refuseIfDenied(url, rule);
    if (rule && pinOf({ rule }) !== undefined) {
      content ??= new Content(read(fileURLToPath(url)));
      const mismatch = pinMismatch([{ url, rule }], content);
      if (mismatch) throw mismatch;
    }
    // The project comes first, so its pin meets the demand of a baseline.
    if (rule?.integrity === false && !content) {
      const key = decidingKey(rule, "integrity");
      const reason = `The policy entry "${key}" needs a pin, and there is none for ${url}`;
      throw refuse("UNPINNED", url, reason, "extmod policy pin --local ENTRY", { rule: key });
    }
  });
  return content;
}
