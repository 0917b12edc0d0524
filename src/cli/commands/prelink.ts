import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { openPolicy } from "../../policy/open.js";
import { prelinkedRoots } from "../../policy/prelinked.js";
import { distinctViolations, dryRun } from "../../review/dry-run/dry-run.js";
import { unsignedSetup } from "../../review/dry-run/provisional.js";
import { blocksPinning } from "../../review/pin/writer.js";
import { type Choice, chooseGraphs } from "../../review/prelink/choose.js";
import { rootToLink } from "../../review/prelink/derive.js";
import { findEarlyImports } from "../../review/prelink/early-imports.js";
import { describeNote, walkLocalFiles } from "../../review/project/files.js";
import { storePrelinkedGraph } from "../../sources/prelinked-originals.js";
import type { Context } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logViolations, logWarnings, print, printJson } from "../output.js";
import { storeNotFilled } from "./fetch.js";
import { signingAdvice } from "./pin.js";

/** Gives each URL its hash, or takes the hash away. */
function record(context: Context, digests: Map<string, string | undefined>): void {
  context.edit((document: PolicyDocument) => {
    const policy = openPolicy({ ...context.setup.policy, document });
    for (const [url, digest] of digests) {
      const entry = policy.resourceAt(url)?.entry;
      if (entry && digest !== undefined) entry.prelinked = digest;
      else delete entry?.prelinked;
    }
  });
}

export function describeChoice(choice: Choice): string {
  const url = redactUrl(choice.url);
  if ("partOf" in choice) return `${url} is in the prelinked graph of ${redactUrl(choice.partOf)}`;
  if ("declined" in choice) return `${url} is left to Node: ${choice.declined.replace(/\.$/, "")}.`;
  return `Linked ${count(choice.nodes.length, "module")} into one prelinked graph: ${url}`;
}

function toJson(choice: Choice): object {
  const url = redactUrl(choice.url);
  if ("prelinked" in choice) return { url, prelinked: choice.prelinked.digest, modules: choice.nodes.length };
  return "partOf" in choice ? { url, partOf: redactUrl(choice.partOf) } : { url, declined: choice.declined };
}

function removeAll(context: Context, json: boolean | undefined): boolean {
  const roots = prelinkedRoots(context.policy);
  record(context, new Map(roots.map(({ url }) => [url, undefined])));
  if (json) printJson({ removed: roots.map(({ url }) => redactUrl(url)) });
  else print(`Took ${count(roots.length, "prelinked graph")} out of the policy.`);
  return true;
}

/** Links what the entry files import, and the URLs, and writes each graph's hash in the policy. */
export async function linkGraphs(
  context: Context,
  { urls, files }: { urls: string[]; files: string[] },
): Promise<Choice[]> {
  const { setup, policy, log, status } = context;
  const local = walkLocalFiles(files, policy);
  logWarnings(log, local.notes.map(describeNote));
  const roots = [...local.roots, ...urls.map(rootToLink)];
  const { graph, gate } = await dryRun(unsignedSetup(setup), roots);
  const violations = distinctViolations(graph.violations).filter(blocksPinning);
  logViolations(log, "error", violations);
  if (violations.length > 0) throw new Problem("Nothing was linked, and the policy is unchanged.");

  const choices = await status.during("Linking", () =>
    chooseGraphs(policy, graph, findEarlyImports(files, local, graph)),
  );
  const linked = choices.filter((choice) => "prelinked" in choice);
  for (const { prelinked } of linked) storePrelinkedGraph(gate.sources.context, prelinked);
  if (gate.stores.store.hasFailed) throw storeNotFilled(setup);
  record(
    context,
    new Map(
      choices.map((choice) => [choice.url, "prelinked" in choice ? choice.prelinked.digest : undefined]),
    ),
  );

  return choices;
}

export const prelink: CommandSpec<{ remove?: boolean; json?: boolean }> = {
  usage: "prelink [file|url...]",
  summary:
    "Link each pinned graph that these entry files import into a single module, which starts sooner, and write its hash in the policy. A graph that would behave differently is skipped, and loads module by module.",
  flags: [["--remove", "take every prelinked graph out of the policy"], JSON_FLAG],
  shared: [...NETWORK_OPTIONS, "cachedOnly"],
  examples: ["policy prelink app.mjs", "policy prelink --remove"],
  async action(context, words, { remove, json }) {
    if ((words.length === 0) !== (remove === true))
      throw usageProblem("Name the program's entry files, or pass --remove alone.");
    if (remove) return removeAll(context, json);
    const { policy, log } = context;
    const choices = await linkGraphs(context, context.sortArguments(words));
    const linked = choices.filter((choice) => "prelinked" in choice);
    if (json) printJson({ imports: choices.map(toJson) });
    else
      print(...(choices.length > 0 ? choices.map(describeChoice) : ["These files import no remote module."]));
    for (const { url, overlaps } of linked)
      if (overlaps)
        log.warn(
          `${redactUrl(url)} shares modules with ${redactUrl(overlaps)}, so only the one that is imported first uses its prelinked graph.`,
        );
    const changed = linked.filter(
      ({ url, prelinked }) => policy.resourceAt(url)?.entry.prelinked !== prelinked.digest,
    );
    logWarnings(
      log,
      signingAdvice(
        policy,
        changed.flatMap(({ nodes }) => nodes.map(({ url }) => url)),
      ),
    );
    return true;
  },
};
