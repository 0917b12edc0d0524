import { type Steps, wait } from "../common/steps.js";
import type { Fill, Job } from "../fetcher/protocol.js";
import type { Attempt } from "./attempt.js";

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
