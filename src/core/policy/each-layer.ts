import { isRefusal, type Refusal } from "../../common/messages/refusal.js";
import { decidedBy } from "./baseline-refusals.js";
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
      refusals.push(decidedBy(layerOf(item).name, error));
    }
  }
  const [first, ...others] = refusals;
  if (first) throw others.length > 0 ? { ...first, others } : first;
  return results;
}

/**
 * Runs `check` on every layer, and gives its result for the project's own. `check` is given `a` and `b`, so that
 * the checks which run for each module need no closure.
 */
export function checkEachLayer<Result, A = void, B = void>(
  { layers }: Policy,
  check: (layer: Layer, a: A, b: B) => Result,
  a?: A,
  b?: B,
): Result {
  if (layers.length === 1) return check(layers[0] as Layer, a as A, b as B);
  return checkSeveral(layers, check, a as A, b as B);
}

function checkSeveral<Result, A, B>(
  layers: Layer[],
  check: (layer: Layer, a: A, b: B) => Result,
  a: A,
  b: B,
): Result {
  return checkEach(
    layers,
    (layer) => layer,
    (layer) => check(layer, a, b),
  )[0] as Result;
}
