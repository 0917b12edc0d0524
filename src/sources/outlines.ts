// For commands that must answer with no request. Where bytes are not at hand, the policy's own word on a module is
// supplied in their place. The core checks what it can of that, and never allows it.

import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { lookupKey } from "../common/url/matching.js";
import { outlineCopy } from "../core/module.js";
import { Importer } from "../core/policy/dependencies.js";
import type { Policy } from "../core/policy/policy.js";
import { type Hop, lastOf } from "../core/policy/route.js";
import type { Sources } from "../core/ports.js";
import { candidatesOf, pinnedCandidateOf } from "../core/requires.js";

/** The specifiers of the remote modules that a resource's own map allows. Undefined where it has no map. */
export function listedSpecifiersOf(policy: Policy, hop: Hop): string[] | undefined {
  const map = policy.ownMapOf(hop.url);
  if (!map) return undefined;
  const importer = Importer.remote(policy, hop);
  return Object.keys(map).flatMap((specifier) => {
    const judged = catchRefusal(() => importer.judge(specifier));
    if (isRefusal(judged) || judged.target.kind !== "remote") return [];
    if (hop.rule.format === "commonjs" && !judged.isReplaced && !specifier.endsWith("/")) {
      // A `require` may leave out the end of a name, or ask for a file that the origin does not have.
      const rule = policy.ruleFor(judged.target.url);
      const mayBeLive = rule !== undefined && rule.integrity !== false;
      const isComplete = candidatesOf(specifier).length === 1;
      return pinnedCandidateOf(policy, importer, specifier) ?? (mayBeLive && isComplete ? specifier : []);
    }
    if (!specifier.endsWith("/")) return [specifier];
    const folder = lookupKey(judged.target.url);
    const below = [...policy.resources.keys()].filter((url) => url.startsWith(folder));
    return below
      .map((url) => specifier + url.slice(folder.length))
      .filter((each) => !isRefusal(catchRefusal(() => importer.judge(each))));
  });
}

/** `sources`, with an outline for each module that they lack, and for each that `usesBytes` declines. */
export function withOutlines(
  policy: Policy,
  sources: Sources,
  usesBytes = (_: Hop[]): boolean => true,
): Sources {
  return {
    ...sources,
    module(route, trial) {
      const copy = usesBytes(route) ? catchRefusal(() => sources.module(route, trial)) : undefined;
      const result = copy && (isRefusal(copy) ? copy : trial(copy));
      if (!copy || (isRefusal(result) && result.code === "NOT_CACHED"))
        return outlineCopy(route, { imports: listedSpecifiersOf(policy, lastOf(route)) ?? [] });
      if (isRefusal(copy)) throw copy;
      return copy;
    },
  };
}
