import { fileURLToPath } from "node:url";
import { realUrlOf } from "../common/files/paths.js";
import { lookupKey } from "../common/url/matching.js";
import type { Match } from "./rule.js";

/** Node names a module by its real path. So an entry for a path that is a link must hold for its target too. */
export function withLinkTargets(index: Map<string, Match>): Map<string, Match> {
  let all = index;
  for (const [url, match] of index) {
    if (!url.startsWith("file:///")) continue;
    try {
      const real = lookupKey(realUrlOf(fileURLToPath(url)));
      if (real === url || (all.has(real) && !match.entry.deny)) continue;
      all = (all === index ? new Map(index) : all).set(real, match);
    } catch {
      // It names nothing yet.
    }
  }
  return all;
}
