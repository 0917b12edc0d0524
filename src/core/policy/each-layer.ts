import { isRefusal, type Refusal } from "../../common/messages/refusal.js";
import type { Layer } from "./layer.js";
import type { Policy } from "./policy.js";

/**
 * Runs `check` on each item, and gives the results. One refusal does not hide the next: the first is thrown,
 * with the rest as its `others`, and each names the layer that made it.
 */
export function checkEach<Item, Result>(
  items: Item[],
  layerOf: (item: Item) => Layer,
  check: (item: Item) => Result,
): Result[] {
  const results: Result[] = [];
  const refusals: Refusal[] = [];
  for (const item of items) {
    try {
      results.push(check(item));
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const { name } = layerOf(item);
      refusals.push(name === undefined ? error : { ...error, layer: name });
    }
  }
  const [first, ...others] = refusals;
  if (first) throw others.length > 0 ? { ...first, others } : first;
  return results;
}

/** Runs `check` on every layer, and gives its result for the project's own. */
export function checkEachLayer<Result>({ layers }: Policy, check: (layer: Layer) => Result): Result {
  if (layers.length === 1) return check(layers[0] as Layer);
  return checkEach(layers, (layer) => layer, check)[0] as Result;
}
