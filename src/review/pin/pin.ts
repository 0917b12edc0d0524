import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { looksRemote } from "../../common/url/address.js";
import type { Graph } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import { mapEntriesOf } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { pinOf, planRoute } from "../../core/policy/route.js";
import type { Match } from "../../core/policy/rule.js";
import { entrySetting } from "../../core/policy/rule.js";
import { isAbsence } from "../../core/requires.js";
import { openPolicy } from "../../policy/open.js";
import type { Setup } from "../../settings/setup.js";
import { keepPinned } from "../../sources/pinned.js";
import type { DryRun, Root } from "../dry-run/dry-run.js";
import { dryRun } from "../dry-run/dry-run.js";
import { writePacks } from "../dry-run/graphs.js";
import { provisionalSetup } from "../dry-run/provisional.js";
import { hasOpenBase } from "./entries.js";
import { ExactUrls } from "./exact-urls.js";
import type { PinWriter } from "./writer.js";
import { modulesOf } from "./writer.js";

/**
 * Makes a dry run of what `roots` lead to, for pinning it. The walk may visit the origins of `named`, and those
 * that the import map names. `lender` lends its downloads.
 */
export async function dryRunToPin(
  setup: Setup,
  named: string[],
  roots: Root[],
  lender?: DryRun,
): Promise<DryRun & { warnings: string[] }> {
  const exact = new ExactUrls(openPolicy(setup.policy));
  const mapped = mapEntriesOf(setup.policy.document)
    .map(({ target }) => target ?? "")
    .filter(looksRemote);
  for (let earlier = lender; ; ) {
    const provisional = provisionalSetup(setup, [...named, ...mapped], (document) => exact.apply(document));
    const done = await dryRun(provisional, roots, { earlier });
    earlier = await exact.learn(provisional, done);
    if (!earlier) return { ...done, warnings: exact.warnings };
  }
}

/** Those of the `named` roots that are WebAssembly with an import that is nowhere to be found, such as "wbg" or "env". */
export function unlinkableWasm({ violations }: Graph, named: string[]): string[] {
  const urls = violations.flatMap(({ from, refusal, request }) =>
    from && !from.parent && from.module.program.format === "wasm" && isAbsence(refusal)
      ? (named[request] ?? [])
      : [],
  );
  return [...new Set(urls)];
}

/** A pin would refuse the next release. So a release's file gets one only where that is demanded, or its scope is among `named`. */
export function staysLive(policy: Policy, named: string[], { listing, home }: Module): boolean {
  const rule = listing && policy.ruleFor(home);
  if (!rule || pinOf({ rule }) !== undefined) return false;
  const route = catchRefusal(() => planRoute(policy, home));
  if (isRefusal(route) && route.code === "UNPINNED") return false;
  const scope = entrySetting(rule, "releases") as Match;
  return !named.some((url) => policy.ruleFor(url)?.matches.includes(scope));
}

/** Leaves nothing of `modules` to their origins, as `validate` sees it with or without their bytes. */
export function closePins(writer: PinWriter, modules: Module[]): void {
  writer.close(modules, (policy, url, open) => open.includes("base") || hasOpenBase(policy, url));
}

/** Lets the first run after pinning start offline. */
export function storePins({ gate, graph }: DryRun): void {
  for (const module of modulesOf(graph)) keepPinned(gate.stores.store, module);
  writePacks(
    gate.stores.store,
    graph.nodes,
    graph.roots.map(({ node }) => node),
  );
}
