import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote } from "../../common/url/address.js";
import { isMasked } from "../../common/url/secrets.js";
import { toDenial } from "../../core/graph.js";
import type { Root } from "../../review/dry-run/dry-run.js";
import { distinctViolations, dryRun, rootAt, withCacheMode } from "../../review/dry-run/dry-run.js";
import { writePacks } from "../../review/dry-run/graphs.js";
import { remotePins } from "../../review/pin/entries.js";
import { deriveAgain } from "../../review/prelink/derive.js";
import { describeNote, walkLocalFiles } from "../../review/project/files.js";
import type { Setup } from "../../settings/setup.js";
import { storePrelinkedGraph } from "../../sources/prelinked-originals.js";
import type { SourceContext } from "../../sources/stores.js";
import { lockedRedirects, lockLimitsOf, readLockFile } from "../../store/lock-file.js";
import type { Context } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logViolations, logWarnings, print, printJson } from "../output.js";

/** A lock file lists each module of a graph, and does not say as what it is imported. So each is fetched by itself. */
function lockedRoots({ setup, policy, log }: Context): Root[] {
  const { lockFile, frozen } = setup.settings;
  if (lockFile === undefined || !frozen) return [];
  const locked = readLockFile(lockFile, lockLimitsOf(policy));
  const urls = [...lockedRedirects(locked), ...locked.remote.keys()].filter(
    (url) => isRemote(url) && !isMasked(url),
  );
  // Deno leaves entries behind that nothing imports any more.
  const refused = new Set(urls.filter((url) => policy.ruleFor(url)?.deny !== false));
  const [example] = refused;
  if (example !== undefined)
    log.warn(
      `The policy does not allow ${count(refused.size, "URL")} of the lock file, such as ${redactUrl(example)}. To allow them: extmod policy import ${shellWord(shortPath(lockFile))}`,
    );
  return urls
    .filter((url) => !refused.has(url))
    .map((specifier) => ({ specifier, loadTarget: "bytes", sandbox: "allowed" }));
}

export function storeNotFilled({ settings }: Setup): Problem {
  return new Problem(
    `The store ${settings.storeDir} could not be filled. Free some space, or name another folder with --cacheDir.`,
  );
}

/** Links again each prelinked graph whose modules the store now holds. */
async function storePrelinked({ setup, policy, log }: Context, sources: SourceContext): Promise<void> {
  for (const [{ url, digest }, derived] of await deriveAgain(withCacheMode(setup, "cached-only"), policy)) {
    if ("prelinked" in derived && derived.prelinked.digest === digest)
      storePrelinkedGraph(sources, derived.prelinked);
    else if (!("refusal" in derived))
      log.warn(
        `The prelinked graph of ${redactUrl(url)} no longer matches its pinned modules, so it was not stored. To fix it: extmod policy prelink ${shellWord(url)}`,
      );
  }
}

export const fetch: CommandSpec<{ json?: boolean }> = {
  usage: "fetch [url|file...]",
  summary:
    "Fill the store, running nothing. With no argument it fetches everything that is pinned, and with --frozen all that is locked.",
  flags: [JSON_FLAG],
  shared: [...NETWORK_OPTIONS, "strict", "reload", "lock", "lockFile", "frozen", "policyIntegrity"],
  examples: ["fetch", "fetch app.mjs"],
  async action(context, words, { json }) {
    const { setup, policy, log } = context;
    const { urls, files } = context.sortArguments(words);
    const local = walkLocalFiles(files, policy);
    logWarnings(log, local.notes.map(describeNote));
    const { graph, gate, attempt } = await dryRun(setup, [
      ...(words.length > 0 ? urls : remotePins(policy)).map(rootAt),
      ...local.roots,
      ...(words.length > 0 ? [] : lockedRoots(context)),
    ]);
    const violations = distinctViolations(graph.violations);
    // An image is often filled before its packages are installed.
    const errors = violations.filter(({ lazy, refusal }) => !lazy && refusal.code !== "DEPENDENCY_NOT_FOUND");
    logViolations(
      log,
      "warn",
      violations.filter((violation) => !errors.includes(violation)),
    );
    logViolations(log, "error", errors);

    const modules = [...new Map(graph.nodes.map(({ module }) => [module.home, module])).values()];
    const unreached = modules.find(({ copy }) => copy.source === "stale" && attempt.fetched.size > 0);
    if (unreached)
      log.warn("An origin could not be reached, so the store keeps its earlier version of some modules.");
    const unkept = modules.filter(({ copy, isImmutable }) => copy.entry.noStore && !isImmutable);
    logWarnings(
      log,
      unkept.map(
        ({ copy }) =>
          `${redactUrl(copy.address)} is sent with no-store, so it is not kept. Pin it to keep it.`,
      ),
    );
    if (errors.length === 0) {
      gate.commit.keep(graph, attempt);
      for (const { copy } of modules)
        if (copy.serial === 0 && !copy.stored) gate.stores.store.writeBlob(copy.content);
      writePacks(
        gate.stores.store,
        graph.nodes,
        graph.roots.map(({ node }) => node).filter((node) => node?.module.isImmutable),
      );
    }
    if (errors.length === 0 && !gate.stores.store.hasFailed)
      await storePrelinked(context, gate.sources.context);
    if (gate.stores.store.hasFailed) throw storeNotFilled(setup);
    const downloaded = modules.filter(({ copy }) => copy.source === "network").length;
    if (json)
      printJson({
        modules: modules.length,
        downloaded,
        errors: errors.map((violation) => toDenial(violation, undefined)),
      });
    else if (errors.length === 0)
      print(
        `The store holds ${count(modules.length, "module")} for this, of which ${downloaded} were downloaded now.`,
      );
    return errors.length === 0;
  },
};
