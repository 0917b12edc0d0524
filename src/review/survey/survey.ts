import { runAsync } from "../../common/async/steps.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import type { Fetcher } from "../../fetcher/fetcher.js";
import { Attempt } from "../../gate/attempt.js";
import { Gate } from "../../gate/gate.js";
import type { Fault, Graph, Realm } from "../../gate/graph.js";
import type { Fill } from "../../protocol/needs.js";
import { untilDecided } from "../../service/rounds.js";
import type { CacheMode, Setup } from "../../settings/setup.js";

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

/** Walks import graphs through the gate, running nothing. `earlier` lends its downloads. */
export async function survey(setup: Setup, roots: Root[], earlier?: Survey): Promise<Survey> {
  const gate = new Gate(setup);
  const attempt = new Attempt("survey");
  for (const [key, outcome] of earlier?.attempt.fetched ?? []) attempt.fetched.set(key, outcome);
  let fetcher: Fetcher | undefined;
  const fill: Fill = (job) => {
    fetcher ??= new (
      require("../../fetcher/fetcher.js") as typeof import("../../fetcher/fetcher.js")
    ).Fetcher(setup);
    return fetcher.fill(job);
  };
  const walk = (): Graph | undefined => {
    const graph = catchRefusal(() =>
      gate.walk(
        roots.map((root) => ({ ...root, mode: "survey" })),
        attempt,
      ),
    );
    if (!isRefusal(graph)) return attempt.needs.size > 0 ? undefined : graph;
    const site = { specifier: roots[0]?.specifier, type: undefined, dynamic: false, offset: 0 };
    return {
      roots: [],
      nodes: [],
      visits: new Map(),
      faults: [{ refusal: graph, from: undefined, site, request: 0, lazy: false }],
    };
  };
  try {
    const follow = roots.every(({ realm }) => realm === "source") ? "none" : "all";
    const graph = await runAsync(untilDecided(attempt, follow, fill, walk));
    for (const fault of graph.faults) fault.lazy ||= roots[fault.request]?.optional === true;
    return { gate, attempt, graph };
  } finally {
    await fetcher?.close();
  }
}

/** One for each thing that is wrong, however many modules import it. */
export function distinctFaults(faults: Fault[]): Fault[] {
  const byReason = new Map<string, Fault>();
  for (const fault of faults)
    if (!byReason.has(fault.refusal.reason)) byReason.set(fault.refusal.reason, fault);
  return [...byReason.values()];
}
