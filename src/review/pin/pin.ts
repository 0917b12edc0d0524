import { looksRemote } from "../../common/url/address.js";
import type { Module } from "../../gate/module.js";
import { keepPinned } from "../../gate/pinned.js";
import { mapEntriesOf } from "../../policy/import-map.js";
import { Policy } from "../../policy/policy.js";
import type { Match } from "../../policy/rule.js";
import { entrySetting } from "../../policy/rule.js";
import type { Setup } from "../../settings/setup.js";
import { writePacks } from "../survey/graphs.js";
import { provisionalSetup } from "../survey/provisional.js";
import type { Root, Survey } from "../survey/survey.js";
import { survey } from "../survey/survey.js";
import { hasOpenBase } from "./entries.js";
import { ExactUrls } from "./exact-urls.js";
import type { PinWriter } from "./writer.js";
import { modulesOf } from "./writer.js";

/**
 * Surveys what `roots` lead to, for pinning it. The walk may visit the origins of `named`, and those
 * that the import map names. `lender` lends its downloads.
 */
export async function surveyToPin(
  setup: Setup,
  named: string[],
  roots: Root[],
  lender?: Survey,
): Promise<Survey & { warnings: string[] }> {
  const exact = new ExactUrls(new Policy(setup.policy));
  const mapped = mapEntriesOf(setup.policy.document)
    .map(({ target }) => target ?? "")
    .filter(looksRemote);
  for (let earlier = lender; ; ) {
    const provisional = provisionalSetup(setup, [...named, ...mapped], (document) => exact.apply(document));
    const done = await survey(provisional, roots, earlier);
    earlier = await exact.learn(provisional, done);
    if (!earlier) return { ...done, warnings: exact.warnings };
  }
}

/** A pin would refuse the next release. So a release's file gets one only where that is demanded, or its scope is among `named`. */
export function staysLive(policy: Policy, named: string[], { copy, home }: Module): boolean {
  const rule = copy.listing && policy.ruleFor(home);
  if (!rule || policy.strict || (rule.integrity ?? true) !== true) return false;
  const scope = entrySetting(rule, "releases") as Match;
  return !named.some((url) => policy.ruleFor(url)?.matches.includes(scope));
}

/** Leaves nothing of `modules` to their origins, as `validate` sees it with or without their bytes. */
export function closePins(writer: PinWriter, modules: Module[]): void {
  writer.close(modules, (policy, url, open) => open.includes("base") || hasOpenBase(policy, url));
}

/** Lets the first run after pinning start offline. */
export function storePins({ gate, graph }: Survey): void {
  for (const module of modulesOf(graph)) keepPinned(gate.tools.store, module);
  writePacks(
    gate.tools.store,
    graph.nodes,
    graph.roots.map(({ node }) => node),
  );
}
