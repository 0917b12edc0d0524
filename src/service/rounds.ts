import { type Steps, wait } from "../common/async/steps.js";
import type { Attempt } from "../gate/attempt.js";
import type { Gate } from "../gate/gate.js";
import { type Graph, isDataRealm } from "../gate/graph.js";
import type { Start } from "../gate/walk.js";
import type { Fill, Job } from "../protocol/needs.js";

/** Asks the gate, fetches what it needs, and asks again until it has decided. */
export function* untilDecided<T>(
  attempt: Attempt,
  follow: Job["follow"],
  fill: Fill,
  decide: () => T | undefined,
): Steps<T> {
  for (;;) {
    const result = decide();
    if (result !== undefined) return result;
    attempt.receive(yield* wait(fill({ needs: [...attempt.needs.values()], follow })));
  }
}

/** Which imports to fetch ahead for an admission. A browser's graph has its `import()` calls too. */
export function followOf({ mode, type, realm }: Start): Job["follow"] {
  if (mode === "source" || isDataRealm(type)) return "none";
  return type === "client" || realm === "client" ? "all" : "static";
}

/** A round of a survey. Undefined while it lacks something. */
export function wholeWalk(gate: Gate, starts: Start[], attempt: Attempt): Graph | undefined {
  const graph = gate.walk(starts, attempt);
  return attempt.needs.size > 0 ? undefined : graph;
}
