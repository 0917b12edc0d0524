import { existsSync } from "node:fs";
import { ChainChecker } from "../../audit/chains.js";
import { findOldLogs } from "../../audit/prune.js";
import { readLogs } from "../../audit/reader.js";
import { readUserFile } from "../../common/files/text-file.js";
import { removeFile } from "../../common/files/write.js";
import { count } from "../../common/messages/printable.js";
import { usageProblem } from "../../common/messages/problem.js";
import { decodeText } from "../../common/text.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printJson } from "../output.js";
import { auditFolder, logProblems, logsNamedBy, nameOfLog, parseMoment } from "./audit-input.js";

function headsIn(word: string): string[] {
  const text = existsSync(word) ? decodeText(readUserFile(word, "the list of heads"), word).text : word;
  const heads = text.toLowerCase().match(/\b[\da-f]{64}\b/g);
  if (!heads)
    throw usageProblem(
      `--head takes a hash that "extmod audit verify" printed, or a file with its output. "${word}" is neither.`,
    );
  return heads;
}

export const auditVerify: CommandSpec<{ head?: string[]; json?: boolean }> = {
  usage: "verify [log...]",
  summary:
    "Check each run's hash chain, and print its head. Keep the heads elsewhere: only they show that the end of a log was cut or rewritten.",
  flags: [
    [
      "--head <hash|file...>",
      "a head from an earlier check, or a file with that check's output; each must still be in its chain",
    ],
    JSON_FLAG,
  ],
  shared: ["auditDir"],
  examples: ["audit verify > heads.txt", "audit verify --head heads.txt"],
  async action(context, names, { head = [], json }) {
    const checker = new ChainChecker(head.flatMap(headsIn));
    const problems = logProblems(context.log, true);
    let skipped = 0;
    await readLogs(logsNamedBy(context, names), {
      ...problems,
      record: (record, text, place) => checker.add(record, text, place),
      skipped(why, place) {
        skipped++;
        checker.skipped(place);
        problems.skipped(why, place);
      },
    });
    const { chains, missingHeads } = checker.result();
    const broken = chains.filter((chain) => chain.broken).length;
    const intact =
      broken === 0 && missingHeads.length === 0 && !process.exitCode && !(skipped > 0 && chains.length === 0);
    if (json) printJson({ intact, chains, missingHeads });
    else {
      for (const { run, records, head: hash, broken: damage } of chains) {
        print(
          damage
            ? `BROKEN  ${run}  ${nameOfLog(damage.file)}:${damage.line}: line ${damage.line}: ${damage.message}`
            : `ok  ${run}  ${count(records, "record")}  head ${hash}`,
        );
      }
      for (const hash of missingHeads)
        print(
          `MISSING  No unbroken chain holds the head ${hash.slice(0, 16)}…, so its run was cut short, rewritten or deleted.`,
        );
      print(
        chains.length === 0
          ? "There are no audit records."
          : `${count(chains.length, "chain")} checked, ${broken} broken.`,
      );
    }
    return intact;
  },
};

export const auditPrune: CommandSpec<{ olderThan?: string; dryRun?: boolean; json?: boolean }> = {
  usage: "prune",
  summary: "Delete the logs of runs that ended long ago. Nothing else ever deletes a log.",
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
    const files = await findOldLogs(auditFolder(context), cutoff.getTime());
    for (const file of dryRun ? [] : files) removeFile(file);
    if (json) printJson({ cutoff, files, deleted: !dryRun });
    else
      print(
        ...files.map((file) => `- ${nameOfLog(file)}`),
        `${dryRun ? "Would delete" : "Deleted"} ${count(files.length, "log file")} from before ${cutoff.toISOString()}.`,
      );
    return true;
  },
};
