import { runAsync } from "../../common/async/steps.js";
import { decide } from "../../core/decide.js";
import type { Graph, LoadTarget, Violation } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { Missing } from "../../core/needs.js";
import type { SandboxUse } from "../../core/sandboxes.js";
import type { WalkRequest } from "../../core/walk.js";
import type { Fetcher } from "../../fetcher/fetcher.js";
import type { Gate } from "../../gate/gate.js";
import { toCoreRequest } from "../../gate/requests.js";
import type { Fill } from "../../protocol/needs.js";
import { createGate } from "../../service/create-gate.js";
import { graphOrNeeds, untilDecided } from "../../service/rounds.js";
import type { CacheMode, Setup } from "../../settings/setup.js";
import { Attempt } from "../../sources/attempt.js";
import { withOutlines } from "../../sources/outlines.js";

export interface Root {
  specifier: string;
  parent?: string;
  type?: string;
  loadTarget?: LoadTarget;
  /** A violation below it is only worth a warning. */
  optional?: boolean;
  /** A local file asks for it with `require()`. */
  isRequire?: boolean;
  /** Without it, this is a plain import, which cannot load a module under `sandbox`. */
  sandbox?: SandboxUse;
}

export interface DryRun {
  gate: Gate;
  graph: Graph;
  attempt: Attempt;
}

/** A URL that a command names. What it will be imported as is not known. */
export function rootAt(url: string): Root {
  return { specifier: url, loadTarget: "any", sandbox: "allowed" };
}

/** A URL whose source is to be read, and not run. */
export function asSource(url: string): Root {
  return { specifier: url, loadTarget: "source" };
}

export function withCacheMode({ policy, settings }: Setup, cacheMode: CacheMode): Setup {
  return { policy, settings: { ...settings, cacheMode } };
}

interface DryRunOptions {
  /** An earlier dry run, whose downloads are used again. */
  earlier?: DryRun;
  /** A module that is not at hand is checked by what the policy says of it, and is no violation. */
  outlines?: boolean;
}

/** Asks the gate for its decision on import graphs, with their `import()` calls. It runs and records nothing. */
export async function dryRun(
  { policy, settings }: Setup,
  roots: Root[],
  { earlier, outlines }: DryRunOptions = {},
): Promise<DryRun> {
  // No program is waiting for a command.
  const setup = { policy, settings: { ...settings, isPatient: true } };
  const gate = createGate(setup);
  const attempt = new Attempt({ isDryRun: true });
  for (const [key, outcome] of earlier?.attempt.fetched ?? []) attempt.fetched.set(key, outcome);
  let fetcher: Fetcher | undefined;
  const fill: Fill = (job) => {
    fetcher ??= new (
      require("../../fetcher/fetcher.js") as typeof import("../../fetcher/fetcher.js")
    ).Fetcher(setup);
    return fetcher.fill(job);
  };
  const requests = roots.map(
    (root): WalkRequest => ({
      ...toCoreRequest(gate.policy, gate.loaded, { ...root, mode: root.isRequire ? "require" : "dynamic" }),
      // A provisional policy has no sandboxes, so it would refuse every call of `sandbox()`.
      sandbox: policy.isProvisional ? "allowed" : root.sandbox,
    }),
  );
  const ask = (): Graph | Missing => {
    const sources = gate.sources.forWalk(attempt);
    const supplied = outlines ? withOutlines(gate.policy, sources) : sources;
    return graphOrNeeds(decide(gate.verifier, requests, supplied, { isDryRun: true }));
  };
  const follow = roots.every(({ loadTarget }) => loadTarget === "source") ? "none" : "all";
  const graph = await runAsync(untilDecided(attempt, follow, fill, ask)).finally(() => fetcher?.close());
  for (const violation of graph.violations) {
    const { refusal } = violation;
    const note = " This command counts all the imports that it reads together, and has not checked the rest.";
    if (refusal.endsWalk) violation.refusal = { ...refusal, reason: refusal.reason + note };
    violation.lazy ||= roots[violation.request]?.optional === true;
  }
  noteFound(graph);
  return { gate, attempt, graph };
}

/** Which file a `require` means, and which assets there are, only a walk can tell. */
function noteFound({ nodes, visits }: Graph): void {
  const found = new Map<string, Module["found"]>();
  for (const { module, edges } of nodes) {
    const required = new Map<string, string>();
    for (const { site, completed } of edges) if (completed) required.set(site.specifier as string, completed);
    const assets = edges.flatMap(({ site }) => (site.isAsset ? (site.specifier as string) : []));
    if (required.size + assets.length > 0) found.set(module.home, { required, assets });
  }
  for (const { module } of [...nodes, ...visits.values()]) module.found = found.get(module.home);
}

/** One for each thing that is wrong, however many modules import it. */
export function distinctViolations(violations: Violation[]): Violation[] {
  const byReason = new Map<string, Violation>();
  for (const violation of violations)
    if (!byReason.has(violation.refusal.reason)) byReason.set(violation.refusal.reason, violation);
  return [...byReason.values()];
}
