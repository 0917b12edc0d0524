import { findLogs, logsInFolder } from "../../audit/log-files.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote, looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { isPin, type PolicyDocument } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { openPolicy } from "../../policy/open.js";
import { distinctViolations, rootAt } from "../../review/dry-run/dry-run.js";
import { type IsolationReport, shownReport } from "../../review/isolation/report.js";
import type { Answers } from "../../review/isolation/wants.js";
import { type RunTimeImports, runTimeImports } from "../../review/pin/from-audit.js";
import { PinIsolation } from "../../review/pin/isolation.js";
import { packageFilesOf, pinLocalFiles } from "../../review/pin/local.js";
import { closePins, dryRunToPin, staysLive, storePins } from "../../review/pin/pin.js";
import { blocksPinning, bundlesToSign, modulesOf, PinWriter, pinWarnings } from "../../review/pin/writer.js";
import { describeNote, walkLocalFiles } from "../../review/project/files.js";
import type { Context } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logViolations, logWarnings, print, printJson } from "../output.js";
import { canAsk } from "../prompt.js";
import { logProblems } from "./audit-input.js";
import { askForGrants, isolationLines, leftOutLines } from "./isolation-review.js";

const LOG_FILE = /\.(?:jsonl|gz|log)$/;

/** The lines that say how to sign again, if the policy demands signatures of `urls`. */
export function signingAdvice(policy: Policy, urls: Iterable<string>): string[] {
  return bundlesToSign(policy, [...urls].filter(isRemote)).map((bundle) =>
    bundle === "" || looksRemote(bundle)
      ? "These modules need a signature too, so the pins may need signing again. Check with: extmod validate --online"
      : `The pins need signing again: extmod sign --pins --key KEY --out ${shellWord(shortPath(policy.resolvePath(bundle)))}`,
  );
}

export function vendorAdvice({ document }: Policy, changes: number): string[] {
  return document.vendor !== undefined && changes > 0
    ? [`${document.vendor} is out of date now. Run: extmod vendor`]
    : [];
}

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
  { imports }: RunTimeImports,
  modules: Module[],
  writer: PinWriter,
): { parent: string; home: string; specifier: string }[] {
  const byUrl = new Map(modules.map((module) => [lookupKey(module.url), module]));
  return imports.flatMap(([parent, specifier]) => {
    const module = byUrl.get(lookupKey(parent));
    if (!module?.program.computesImports) return [];
    const map = writer.entryAt(module.home).dependencies;
    const isListed = Object.keys(typeof map === "object" ? map : {}).some(
      (key) => module.importer.targetOf(key).url === specifier,
    );
    return !isListed && writer.list(module.home, specifier) ? [{ parent, home: module.home, specifier }] : [];
  });
}

export const pin: CommandSpec<{ local?: boolean; fromAudit?: boolean; isolate?: boolean; json?: boolean }> = {
  usage: "pin [url|file...]",
  summary:
    "Walk the imports of each URL or entry file, running none of them, and record every remote module's hash, redirects and dependencies. It never replaces a pin.",
  flags: [
    ["--local", "pin the local files too, node_modules included"],
    ["--from-audit", "pin what the audit log shows import() to have asked for; arguments may name logs"],
    ["--isolate", "isolate each module that is named or imported, with the grants that it appears to need"],
    JSON_FLAG,
  ],
  shared: [...NETWORK_OPTIONS, "auditDir"],
  examples: [
    "policy pin https://cdn.example.com/ui/button.mjs",
    "policy pin --local app.mjs",
    "policy pin --from-audit",
    "policy pin --isolate app.mjs",
  ],
  async action(context, words, { local, fromAudit, isolate = false, json }) {
    const { setup, policy, log } = context;
    const isLog = (word: string): boolean => fromAudit === true && (word === "-" || LOG_FILE.test(word));
    const { urls, files } = context.sortArguments(words.filter((word) => !isLog(word)));
    if (urls.length + files.length === 0 && !fromAudit)
      throw usageProblem('Name a URL or an entry file, as in "extmod policy pin app.mjs".');
    if (local && files.length === 0) throw usageProblem("--local needs the program's entry file.");
    if (isolate && fromAudit)
      throw usageProblem(
        "A log does not say which modules to isolate. Run --from-audit first, and then --isolate with a URL or an entry file.",
      );
    const seen = fromAudit ? await readAudit(context, words.filter(isLog)) : undefined;
    const importers =
      seen?.imports.map(([parent]) => parent).filter((url) => isPin(policy.resourceAt(url)?.entry)) ?? [];
    const entries = walkLocalFiles(files, policy, local === true);

    const roots = [...[...urls, ...(seen?.urls.keys() ?? []), ...importers].map(rootAt), ...entries.roots];
    const walked = await dryRunToPin(setup, urls, roots);
    const { graph } = walked;
    const firstImported = roots.length - entries.roots.length;
    const isolation = new PinIsolation(policy, graph, {
      isolate,
      isOwn: (request) => request < urls.length || request >= firstImported,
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
      const before =
        isolation.applies && openPolicy({ ...setup.policy, document: structuredClone(document) });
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

    const total = new Set(modules.map(({ home }) => lookupKey(home))).size;
    const reach = new Set(
      graph.nodes.flatMap(({ edges }) =>
        edges.filter(({ node }) => !node).map(({ dependency }) => dependency.target.url.slice(0, 80)),
      ),
    );
    if (json)
      printJson({
        modules: total,
        localFiles: localGraph?.files.length ?? 0,
        added: added.map(redactUrl),
        imports: [...reach],
        ...(isolated && { isolation: shownReport(isolated) }),
      });
    else {
      if (seen) print(...added.map((url) => `+ ${redactUrl(url)}`), ...listed);
      print(
        `Pinned ${count(total, "remote module")}${localGraph ? ` and ${count(localGraph.files.length, "local file")}` : ""}. New entries: ${added.length}.`,
      );
      if (found.length > modules.length)
        print(
          `Left live, in a release: ${count(found.length - modules.length, "module")}. Name a URL to pin it anyway.`,
        );
      if (reach.size > 0) print(`They import: ${[...reach].sort().join(", ")}`);
      if (isolated) print(...isolationLines(isolated), ...leftOutLines(isolated));
      print(...signingAdvice(policy, added), ...vendorAdvice(policy, added.length));
    }
    return true;
  },
};
