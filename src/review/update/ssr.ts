// An update keeps server rendering where it was, and lets no new URL gain it.

import { isPin, type PolicyDocument } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { entrySetting } from "../../core/policy/rule.js";
import { openPolicy } from "../../policy/open.js";
import type { Update } from "./plan.js";

/** Gives each new pin the `ssr` of the module in whose place it stands. `document` has the update's pins. */
export function keepSsr({ pairs }: Update, document: PolicyDocument, before: Policy): void {
  const after = openPolicy({ ...before.source, document });
  for (const { module, formerly, before: old } of pairs) {
    const former = old?.url ?? formerly;
    if (!module || former === undefined || isPin(before.resourceAt(module.home)?.entry)) continue;
    const [had, has] = [before.ruleFor(former), after.ruleFor(module.home)];
    const pin = after.resourceAt(module.home);
    if (!had || !has || !pin || Boolean(had.ssr) === Boolean(has.ssr)) continue;
    // A server chose the new URL, so of what was set for that URL alone, only a refusal stands.
    const setter = entrySetting(has, "ssr");
    const isRefused = has.ssr === false && !had.matches.some(({ key }) => key === setter?.key);
    if (!isRefused) pin.entry.ssr = had.ssr === true;
  }
}
