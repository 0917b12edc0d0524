// The work of `policy pin`, which `add` does too.

import { findLogs, logsInFolder } from "../../audit/log-files.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { isPin, type PolicyDocument } from "../../core/policy/document.js";
import { openPolicy } from "../../policy/open.js";
import { type DryRun, distinctViolations, type Root, rootAt } from "../../review/dry-run/dry-run.js";
import type { IsolationReport } from "../../review/isolation/report.js";
import type { Answers } from "../../review/isolation/wants.js";
import { type RunTimeImports, runTimeImports } from "../../review/pin/from-audit.js";
import { PinIsolation } from "../../review/pin/isolation.js";
import { packageFilesOf, pinLocalFiles } from "../../review/pin/local.js";
import { closePins, dryRunToPin, staysLive, storePins, unlinkableWasm } from "../../review/pin/pin.js";
import { pinWarnings } from "../../review/pin/warnings.js";
import { blocksPinning, modulesOf, PinWriter } from "../../review/pin/writer.js";
import { describeNote, walkLocalFiles } from "../../review/project/files.js";
import type { Context } from "../context.js";
import { logViolations, logWarnings } from "../output.js";
import { canAsk } from "../prompt.js";
import { logProblems } from "./audit-input.js";
import { askForGrants, chosenField } from "./isolation-review.js";

const LOG_FILE = /\.(?:jsonl|gz|log)$/;

function readAudit(context: Context, named: string[]): Promise<RunTimeImports> {
  const logs = named.length > 0 ? findLogs(named) : logsInFolder(context.setup.settings.auditDir);
  if (logs.length === 0)
    throw new Problem(
      `There is no audit log in ${context.setup.settings.auditDir}. Run the program first, or name a log.`,
    );
  return runTimeImports(logs, context.policy, logProblems(context.log));
}

/** Lists each run-time import in its importer's map. Only a module that computes an import can have made one. */
function listRunTimeImports(
  { imports, assets }: RunTimeImports,
  modules: Module[],
  writer: PinWriter,
): { parent: string; home: string; specifier: string }[] {
  const byUrl = new Map(modules.map((module) => [lookupKey(module.url), module]));
  return imports.flatMap(([parent, specifier]) => {
    const module = byUrl.get(lookupKey(parent));
    const computes = assets.has(specifier) ? module?.program.computesAssets : module?.program.computesImports;
    if (!module || !computes) return [];
    const map = writer.entryAt(module.home).dependencies;
    const isListed = Object.keys(typeof map === "object" ? map : {}).some(
      (key) => module.importer.targetOf(key).url === specifier,
    );
    return !isListed && writer.list(module.home, specifier) ? [{ parent, home: module.home, specifier }] : [];
  });
}

export interface PinOptions {
  local?: boolean;
  fromAudit?: boolean;
  isolate?: boolean;
  sandbox?: boolean;
  /** Pin CommonJS and UMD files with the format `commonjs`. */
  commonjs?: boolean;
}

export interface Pinned {
  walked: DryRun;
  /** The modules that have a pin now. */
  modules: Module[];
  /** How many modules were left to their release. */
  leftLive: number;
  localFiles: number | undefined;
  /** The keys of the new entries. */
  added: string[];
  /** A sentence for each import that the audit log added to a map. */
  listed: string[];
  isolated: IsolationReport | undefined;
}

/** Pins what the URLs and the entry files in `words` lead to, and edits the policy of `context`. */
export async function pinAll(
  context: Context,
  words: string[],
  { local, fromAudit, commonjs, ...flags }: PinOptions,
): Promise<Pinned> {
  const { setup, policy, log } = context;
  const isLog = (word: string): boolean => fromAudit === true && (word === "-" || LOG_FILE.test(word));
  const { urls, files } = context.sortArguments(words.filter((word) => !isLog(word)));
  if (urls.length + files.length === 0 && !fromAudit)
    throw usageProblem('Name a URL or an entry file, as in "extmod policy pin app.mjs".');
  if (local && files.length === 0) throw usageProblem("--local needs the program's entry file.");
  const field = chosenField(flags);
  if (field && fromAudit)
    throw usageProblem(
      `A log does not say which modules to ${field}. Run --from-audit first, and then --${field} with a URL or an entry file.`,
    );
  const seen = fromAudit ? await readAudit(context, words.filter(isLog)) : undefined;
  const importers =
    seen?.imports.map(([parent]) => parent).filter((url) => isPin(policy.resourceAt(url)?.entry)) ?? [];
  const entries = walkLocalFiles(files, policy, local === true);

  const named = [...urls, ...(seen?.urls.keys() ?? []), ...importers];
  const pinning = { ...setup, policy: { ...setup.policy, takesCommonJs: commonjs } };
  const walk = (assets: Set<string>, lender?: DryRun): ReturnType<typeof dryRunToPin> => {
    const rootOf = (url: string): Root =>
      assets.has(url) ? { specifier: url, loadTarget: "bytes" } : rootAt(url);
    return dryRunToPin(pinning, urls, [...named.map(rootOf), ...entries.roots], lender);
  };
  const logged = seen?.assets ?? new Set<string>();
  const first = await walk(logged);
  const unlinkable = unlinkableWasm(first.graph, named);
  const walked = unlinkable.length > 0 ? await walk(new Set([...logged, ...unlinkable]), first) : first;
  const { graph } = walked;
  const firstImported = named.length;
  const isolation = new PinIsolation(policy, graph, {
    field,
    ownRoot: (request) =>
      request < urls.length ? rootAt(urls[request] as string) : entries.roots[request - firstImported],
    links: seen?.imports ?? [],
  });
  const violations = distinctViolations(
    graph.violations.filter((violation) => !isolation.isQuestion(violation)),
  );
  logViolations(
    log,
    "warn",
    violations.filter((violation) => !blocksPinning(violation)),
  );
  if (violations.some(blocksPinning)) {
    logViolations(log, "error", violations.filter(blocksPinning));
    throw new Problem("Nothing was pinned, and the policy is unchanged.");
  }

  const found = modulesOf(graph);
  const modules = found.filter((module) => !staysLive(policy, urls, module));
  const localGraph = local ? walkLocalFiles([...files, ...packageFilesOf(graph)], policy, true) : undefined;
  const drifted = modules.filter(
    ({ url, content }) => (seen?.urls.get(url) ?? content.digest) !== content.digest,
  );
  logWarnings(log, [
    ...(localGraph ?? entries).notes.map(describeNote),
    ...drifted.map(
      ({ url }) => `${redactUrl(url)} has changed since it was logged. What it holds now is pinned.`,
    ),
    ...walked.warnings,
    ...unlinkable.map(
      (url) =>
        `${redactUrl(url)} imports what only its own loader can give, so it is pinned as data for a fetch.`,
    ),
    ...isolation.check(),
    ...(seen ? seen.warnings : pinWarnings(modules)),
  ]);

  let added: string[] = [];
  let listed: string[] = [];
  let isolated: IsolationReport | undefined;
  const writePins = (
    document: PolicyDocument,
    answers: Answers,
  ): [PinWriter, IsolationReport | undefined] => {
    const before = isolation.applies && openPolicy({ ...setup.policy, document: structuredClone(document) });
    const writer = new PinWriter(document, setup.policy);
    for (const module of modules) writer.add(module);
    const imports = seen ? listRunTimeImports(seen, modules, writer) : [];
    closePins(writer, modules);
    const report = before ? isolation.write(document, before, answers) : undefined;
    listed = imports
      .filter(({ home, specifier }) => Object(writer.entryAt(home).dependencies)[specifier])
      .map(({ parent, specifier }) => `${redactUrl(parent)} may now import ${redactUrl(specifier)}`);
    return [writer, report];
  };
  const agreed =
    isolation.applies && canAsk()
      ? await askForGrants((answers) => writePins(context.draft(), answers)[1])
      : new Map();
  context.edit((document) => {
    const [writer, report] = writePins(document, agreed);
    isolated = report;
    const current = localGraph && openPolicy({ ...setup.policy, document: structuredClone(document) });
    for (const key of current ? pinLocalFiles(localGraph.files, current, document, writer) : []) {
      log.warn(
        `The scope "${key}" has "integrity": true, so a file with no pin still loads there. Set it to false to close that.`,
      );
    }
    added = [...writer.added];
  });
  storePins(walked);

  return {
    walked,
    modules,
    leftLive: found.length - modules.length,
    localFiles: localGraph?.files.length,
    added,
    listed,
    isolated,
  };
}
