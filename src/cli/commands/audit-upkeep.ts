import { existsSync } from "node:fs";
import { type Chain, ChainChecker } from "../../audit/chains.js";
import { findOldLogs, pruneLogs } from "../../audit/prune.js";
import { readLogs } from "../../audit/reader.js";
import { readUserFile } from "../../common/files/text-file.js";
import { count } from "../../common/messages/printable.js";
import { usageProblem } from "../../common/messages/problem.js";
import { decodeText } from "../../common/text.js";
import { requireSpan } from "../../common/time-span.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printJson } from "../output.js";
import { auditFolder, logProblems, logsNamedBy, nameOfLog, parseMoment } from "./audit-input.js";

/** Each head, with the time of its line where the output of `verify` gives that. */
function headsIn(word: string): [string, number][] {
  const text = existsSync(word) ? decodeText(readUserFile(word, "the list of heads"), word).text : word;
  const heads = [...text.matchAll(/\b([\da-f]{64})\b(?:\W+last\W+(?:at )?(\d[\d:.T-]+Z))?/gi)];
  if (heads.length === 0)
    throw usageProblem(
      `--head takes a hash that "extmod audit verify" printed, or a file with its output. "${word}" is neither.`,
    );
  return heads.map(([, hash = "", time = ""]) => [hash.toLowerCase(), Date.parse(time)]);
}

function chainLine({ run, records, head, last, pruned, broken }: Chain, isPrunedTooSoon: boolean): string {
  if (broken)
    return `BROKEN  ${run}  ${nameOfLog(broken.file)}:${broken.line}: line ${broken.line}: ${broken.message}`;
  const start = pruned ? `  after ${count(pruned.records, "pruned record")}, up to ${pruned.until}` : "";
  return isPrunedTooSoon
    ? `EARLY  ${run}  Its records up to ${pruned?.until} were pruned, and --retention says that those should still be there.`
    : `ok  ${run}  ${count(records, "record")}  head ${head}  last at ${last}${start}`;
}

interface VerifyFlags {
  head?: string[];
  collected?: boolean;
  retention?: string;
  json?: boolean;
}

export const auditVerify: CommandSpec<VerifyFlags> = {
  usage: "verify [log...]",
  summary:
    "Check each run's hash chain, and print its head. Keep the heads elsewhere: only they show that the end of a log was cut or rewritten.",
  flags: [
    [
      "--head <hash|file...>",
      "a head from an earlier check, or a file with that check's output; each must still be in its chain",
    ],
    ["--collected", "accept lines that are repeated or out of order, as a collector delivers them"],
    [
      "--retention <span>",
      "how long you keep logs, such as 90d: an older head may be gone, and nothing newer may be pruned",
    ],
    JSON_FLAG,
  ],
  shared: ["auditDir"],
  examples: [
    "audit verify > heads.txt",
    "audit verify --head heads.txt --retention 90d",
    "audit verify --collected logs/",
  ],
  async action(context, names, { head = [], collected, retention, json }) {
    const cutoff = retention === undefined ? undefined : Date.now() - requireSpan(retention, "--retention");
    const heads = new Map(head.flatMap(headsIn));
    const checker = new ChainChecker([...heads.keys()], collected);
    const problems = logProblems(context.log, true);
    let skipped = 0;
    await readLogs(
      logsNamedBy(context, names, () => skipped++),
      {
        ...problems,
        record: (record, text, place) => checker.add(record, text, place),
        pruned: (record, text) => checker.pruned(record, text),
        skipped(why, place) {
          skipped++;
          checker.skipped(place);
          problems.skipped(why, place);
        },
      },
    );
    const { chains, missingHeads: unseen } = checker.result();
    // Only the time that was kept with a head can excuse it, since whoever can delete a log can also write a note.
    const missingHeads = unseen.filter(
      (hash) => cutoff === undefined || !((heads.get(hash) as number) < cutoff),
    );
    const early = new Set(
      chains.filter(({ pruned }) => pruned && cutoff !== undefined && !(Date.parse(pruned.until) < cutoff)),
    );
    const broken = chains.filter((chain) => chain.broken).length;
    const intact =
      broken + early.size + missingHeads.length === 0 &&
      !process.exitCode &&
      !(skipped > 0 && chains.length === 0);
    if (json) {
      printJson({ intact, chains, missingHeads, prunedEarly: [...early].map(({ run }) => run) });
      return intact;
    }
    for (const chain of chains) print(chainLine(chain, early.has(chain)));
    const pruning =
      retention === undefined ? " If it was pruned, say with --retention how long you keep logs." : "";
    for (const hash of missingHeads)
      print(
        `MISSING  No unbroken chain holds the head ${hash.slice(0, 16)}…, so its run was cut short, rewritten or deleted.${pruning}`,
      );
    print(
      chains.length === 0
        ? "There are no audit records."
        : `${count(chains.length, "chain")} checked, ${broken} broken${intact || broken > 0 ? "" : ", and the check has failed for another reason"}.`,
    );
    if (!collected && chains.some((chain) => chain.broken?.kind === "moved"))
      print("If a collector has repeated or reordered these lines, add --collected.");
    return intact;
  },
};

export const auditPrune: CommandSpec<{ olderThan?: string; dryRun?: boolean; json?: boolean }> = {
  usage: "prune",
  summary: "Delete old log files. A run that goes on keeps its newer files, and they still verify.",
  flags: [
    ["--older-than <time>", "a span such as 30d, or a date"],
    ["--dry-run", "only list them"],
    JSON_FLAG,
  ],
  shared: ["auditDir"],
  examples: ["audit prune --older-than 90d"],
  async action(context, _, { olderThan, dryRun, json }) {
    if (olderThan === undefined) throw usageProblem("Say how old with --older-than, as in --older-than 30d.");
    const cutoff = new Date(parseMoment(olderThan, "--older-than"));
    const runs = await findOldLogs(auditFolder(context), cutoff.getTime());
    const files = runs.flatMap((run) => run.files);
    if (!dryRun) pruneLogs(runs);
    if (json) printJson({ cutoff, files, deleted: !dryRun });
    else
      print(
        ...files.map((file) => `- ${nameOfLog(file)}`),
        `${dryRun ? "Would delete" : "Deleted"} ${count(files.length, "log file")} from before ${cutoff.toISOString()}.`,
      );
    return true;
  },
};
