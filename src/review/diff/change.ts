import type { LayerSource } from "../../core/policy/layer.js";

/** One difference between two policies, as a sentence for a reviewer. */
export interface Change {
  /** Whether the new policy may admit something that the old one denied. */
  widens: boolean;
  /** What the sentence starts with, if it is about an entry. Changes with the same `text` are shown together. */
  subject?: string;
  text: string;
  /** The file of the new policy in which to show it, and the keys that lead to the place. */
  layer: LayerSource;
  path: string[];
}
