import { type Steps, wait } from "../common/async/steps.js";
import type { Decision } from "../core/decide.js";
import { type Graph, isData } from "../core/graph.js";
import { isMissing, type Missing } from "../core/needs.js";
import type { GateRequest } from "../gate/requests.js";
import type { Fill, Job } from "../protocol/needs.js";
import type { Attempt } from "../sources/attempt.js";

/** Asks for a decision, downloads what that needs, and asks again until there is one. */
export function* untilDecided<T>(
  attempt: Attempt,
  follow: Job["follow"],
  fill: Fill,
  decide: () => T | Missing,
): Steps<T> {
  for (;;) {
    const result = decide();
    if (!isMissing(result)) return result;
    const { needs } = result;
    if (needs.length === 0)
      throw new Error("extmod cannot decide an import, and has nothing to download for it.");
    attempt.receive(needs, yield* wait(fill({ needs, follow, isDryRun: attempt.options.isDryRun })));
  }
}

/** Which imports to fetch ahead for a request. A browser's graph has its `import()` calls too. */
export function followOf({ type, loadTarget }: GateRequest): Job["follow"] {
  if (loadTarget === "source" || isData(type)) return "none";
  return type === "client" || loadTarget === "client" ? "all" : "static";
}

/** One round of a dry run: the graph with its violations, once nothing more is to be downloaded. */
export function graphOrNeeds(decision: Decision): Graph | Missing {
  return decision.verdict === "need" && decision.needs.length > 0
    ? { needs: decision.needs }
    : decision.graph;
}
