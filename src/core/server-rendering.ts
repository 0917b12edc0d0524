// A client module runs on the server, with the app's rights, only where the policy says `"ssr": true`.

import { quoted } from "../common/messages/printable.js";
import { refuse } from "../common/messages/refusal.js";
import { isData, type LoadTarget } from "./graph.js";
import { type Module, ruledHops } from "./module.js";
import { checkEachLayer } from "./policy/each-layer.js";
import type { Layer } from "./policy/layer.js";
import type { Policy } from "./policy/policy.js";
import { type Hop, hopsUnder } from "./policy/route.js";
import { decidingKey } from "./policy/rule.js";

/**
 * The hop whose rule keeps a module off the server. A project must allow each URL that a server has had a say in,
 * so that a redirect gains nothing. A baseline needs to say nothing, and forbids with `false` on any hop.
 */
function forbiddingHop(layer: Layer, module: Module): Hop | undefined {
  if (layer.name !== undefined) return hopsUnder(layer, module.hops).find(({ rule }) => rule.ssr === false);
  return ruledHops(module).find(
    ({ rule }) => rule.ssr === false || (!rule.ssr && rule.redirect === undefined),
  );
}

/** Whether the project asks for this module to be rendered on the server. */
export function asksForSsr(policy: Policy, module: Module): boolean {
  return forbiddingHop(policy, module) === undefined;
}

/** Throws a refusal unless every layer lets the module run on the server. Styles and data do not run. */
export function requireSsr(policy: Policy, module: Module, loadTarget: LoadTarget): void {
  if (isData(loadTarget) || module.program.format === "css" || module.program.format === "json") return;
  checkEachLayer(policy, (layer) => {
    const hop = forbiddingHop(layer, module);
    if (!hop) return;
    const rule = decidingKey(hop.rule, "ssr");
    const why = hop.rule.ssr === false ? '"ssr": false' : 'no "ssr": true';
    const reason = `${module.url} may not run on the server, because the entry ${quoted(rule)} has ${why}.`;
    const hint = `If you trust it with the app's rights, set "ssr": true on ${quoted(rule)}.`;
    throw { ...refuse("CAPABILITY_DENIED", module.url, reason, hint, { rule }), isOnlyForSsr: true };
  });
}
