import { runAsync } from "../../common/async/steps.js";
import type { Fetcher } from "../../fetcher/fetcher.js";
import { Attempt } from "../../gate/attempt.js";
import type { Gate } from "../../gate/gate.js";
import type { Fault, Graph, Realm } from "../../gate/graph.js";
import type { Start } from "../../gate/walk.js";
import { DEFAULT_LIMITS } from "../../policy/document.js";
import { Policy } from "../../policy/policy.js";
import type { Fill } from "../../protocol/needs.js";
import { createGate } from "../../service/create-gate.js";
import { untilDecided, wholeWalk } from "../../service/rounds.js";
import type { CacheMode, Setup } from "../../settings/setup.js";
import { limitFaults } from "./graphs.js";

export interface Root {
  specifier: string;
  parent?: string;
  type?: string;
  realm?: Realm;
  /** A fault below it is only worth a warning. */
  optional?: boolean;
}

export interface Survey {
  gate: Gate;
  graph: Graph;
  attempt: Attempt;
}

/** A URL that a command names. What it will be imported as is not known. */
export function rootAt(url: string): Root {
  return { specifier: url, realm: "any" };
}

export function withCacheMode({ policy, settings }: Setup, cacheMode: CacheMode): Setup {
  return { policy, settings: { ...settings, cacheMode } };
}

/** The limits bound one import, so a low one must not stop a walk of many. And a command can wait. */
function withRoomForAll({ policy, settings }: Setup): Setup {
  const limits = { ...policy.document.limits };
  for (const name of ["graphModules", "graphBytes"] as const)
    limits[name] = Math.max(limits[name] ?? 0, DEFAULT_LIMITS[name]);
  return {
    policy: { ...policy, document: { ...policy.document, limits } },
    settings: { ...settings, isPatient: true },
  };
}

/** Walks import graphs through the gate, running nothing. `earlier` lends its downloads. */
export async function survey(setup: Setup, roots: Root[], earlier?: Survey): Promise<Survey> {
  const roomy = withRoomForAll(setup);
  const gate = createGate(roomy);
  const attempt = new Attempt("survey");
  for (const [key, outcome] of earlier?.attempt.fetched ?? []) attempt.fetched.set(key, outcome);
  let fetcher: Fetcher | undefined;
  const fill: Fill = (job) => {
    fetcher ??= new (
      require("../../fetcher/fetcher.js") as typeof import("../../fetcher/fetcher.js")
    ).Fetcher(roomy);
    return fetcher.fill(job);
  };
  const starts = roots.map((root): Start => ({ ...root, mode: "survey" }));
  const walk = (): Graph | undefined => wholeWalk(gate, starts, attempt);
  const follow = roots.every(({ realm }) => realm === "source") ? "none" : "all";
  const graph = await runAsync(untilDecided(attempt, follow, fill, walk)).finally(() => fetcher?.close());
  const last = graph.faults.at(-1)?.refusal;
  if (last?.hint.includes("limits.graph"))
    last.reason +=
      " This command counts all the imports that it reads together, and has not checked the rest.";
  graph.faults.push(...limitFaults(new Policy(setup.policy), graph));
  for (const fault of graph.faults) fault.lazy ||= roots[fault.request]?.optional === true;
  return { gate, attempt, graph };
}

/** One for each thing that is wrong, however many modules import it. */
export function distinctFaults(faults: Fault[]): Fault[] {
  const byReason = new Map<string, Fault>();
  for (const fault of faults)
    if (!byReason.has(fault.refusal.reason)) byReason.set(fault.refusal.reason, fault);
  return [...byReason.values()];
}
