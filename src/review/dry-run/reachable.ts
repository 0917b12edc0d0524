import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Violation } from "../../core/graph.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Setup } from "../../settings/setup.js";
import { closureOf, listedImportsOf } from "../pin/entries.js";
import { blocksPinning } from "../pin/writer.js";
import { dryRun, type Root, rootAt, withCacheMode } from "./dry-run.js";
import { provisionalSetup } from "./provisional.js";

export function urlOfRoot(policy: Policy, { specifier, parent }: Root): string | undefined {
  const judged = catchRefusal(() => Importer.local(policy, parent).judge(specifier));
  const url = isRefusal(judged) ? judged.subject : judged.target.url;
  return isRemote(url) ? lookupKey(url) : undefined;
}

/** Every URL that `roots` lead to. The pins' maps tell most of it offline, and the other modules are read. */
export async function reachableUrls(
  setup: Setup,
  policy: Policy,
  roots: Root[],
): Promise<{ reached: Set<string>; violations: Violation[] }> {
  const lenient = withCacheMode(provisionalSetup(setup, []), "default");
  const read = new Set<string>();
  let starts = roots.flatMap((root) => urlOfRoot(policy, root) ?? []);
  for (;;) {
    const reached = closureOf(starts, (url) => listedImportsOf(policy, url));
    const unlisted = [...reached].filter(
      (url) => !read.has(url) && !listedImportsOf(policy, url) && policy.ruleFor(url)?.deny === false,
    );
    if (unlisted.length === 0) return { reached, violations: [] };
    const { graph } = await dryRun(lenient, unlisted.map(rootAt));
    const violations = graph.violations.filter(blocksPinning);
    if (violations.length > 0) return { reached, violations };
    const hops = [...graph.visits.values()].flatMap(({ module }) =>
      module.hops.map(({ url }) => lookupKey(url)),
    );
    for (const url of [...unlisted, ...hops]) read.add(url);
    starts = [
      ...reached,
      ...hops,
      ...graph.violations.map(({ refusal }) => refusal.subject).filter(isRemote),
    ];
  }
}
