import { type Steps, wait } from "../common/async/steps.js";
import type { Attempt } from "../gate/attempt.js";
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
