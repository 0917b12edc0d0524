// A page must not wait for an origin that hangs while this machine holds a version that it may use.

import { refuse } from "../common/messages/refusal.js";
import { needKey } from "../core/needs.js";
import { PATIENCE_MS } from "../protocol/components.js";
import type { Failure, Fill } from "../protocol/needs.js";

/** Fails each download at once, as an outage would in the end. The sources then fall back by their usual rules. */
export const asInOutage: Fill = ({ needs }) => {
  const failure = (url: string): Failure => ({
    refusal: refuse(
      "TIMEOUT",
      url,
      `${url} has not answered within ${PATIENCE_MS} ms. The request goes on in the background.`,
      "Check the origin.",
    ),
    transient: true,
  });
  return { outcomes: new Map(needs.map((need) => [needKey(need), failure(need.url)])) };
};

export class SlowOrigins {
  /** The imports whose last request was late, each with the request that is still open, if one is. */
  readonly #late = new Map<string, Promise<unknown> | undefined>();

  /**
   * Gives what `ask` gives. If that is late, it gives what `stored` has, unless that has nothing. Later imports then
   * do not wait at all, until the origin is quick again.
   */
  async admit<Result>(
    key: string,
    ask: () => Promise<Result>,
    stored: () => Result | undefined,
  ): Promise<Result> {
    const wasLate = this.#late.has(key);
    const asking = (this.#late.get(key) as Promise<Result> | undefined) ?? ask();
    if (this.#late.get(key) !== asking) {
      const isLate = this.#watch(key, asking);
      if (!wasLate && !(await isLate)) return asking;
    }
    return stored() ?? asking;
  }

  async #watch(key: string, asking: Promise<unknown>): Promise<boolean> {
    if (this.#late.has(key)) this.#late.set(key, asking);
    const ended = asking.then(
      () => false,
      () => false,
    );
    let timer: NodeJS.Timeout | undefined;
    const overdue = new Promise<boolean>((resolve) => {
      timer = setTimeout(resolve, PATIENCE_MS, true);
    });
    const isLate = await Promise.race([ended, overdue]);
    clearTimeout(timer);
    if (isLate) {
      this.#late.set(key, asking);
      void ended.then(() => this.#late.get(key) === asking && this.#late.set(key, undefined));
    } else this.#late.delete(key);
    return isLate;
  }
}
