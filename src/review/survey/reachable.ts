import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Fault } from "../../gate/graph.js";
import { Importer } from "../../policy/dependencies.js";
import type { Policy } from "../../policy/policy.js";
import type { Setup } from "../../settings/setup.js";
import { closureOf, listedImportsOf } from "../pin/entries.js";
import { blocksPinning } from "../pin/writer.js";
import { provisionalSetup } from "./provisional.js";
import { type Root, rootAt, survey, withCacheMode } from "./survey.js";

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
): Promise<{ reached: Set<string>; faults: Fault[] }> {
  const lenient = withCacheMode(provisionalSetup(setup, []), "default");
  const read = new Set<string>();
  let starts = roots.flatMap((root) => urlOfRoot(policy, root) ?? []);
  for (;;) {
    const reached = closureOf(starts, (url) => listedImportsOf(policy, url));
    const unlisted = [...reached].filter(
      (url) => !read.has(url) && !listedImportsOf(policy, url) && policy.ruleFor(url)?.deny === false,
    );
    if (unlisted.length === 0) return { reached, faults: [] };
    const { graph } = await survey(lenient, unlisted.map(rootAt));
    const faults = graph.faults.filter(blocksPinning);
    if (faults.length > 0) return { reached, faults };
    const hops = [...graph.visits.values()].flatMap(({ module }) =>
      module.hops.map(({ url }) => lookupKey(url)),
    );
    for (const url of [...unlisted, ...hops]) read.add(url);
    starts = [...reached, ...hops, ...graph.faults.map(({ refusal }) => refusal.subject).filter(isRemote)];
  }
}
