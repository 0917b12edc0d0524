import { once } from "node:events";
import { existsSync } from "node:fs";
import { followLogs } from "../../audit/follow.js";
import { InputGaps } from "../../audit/input-gaps.js";
import { STANDARD_INPUT } from "../../audit/log-files.js";
import { hasSigner } from "../../audit/lookup.js";
import { type LogVisitor, readLogs } from "../../audit/reader.js";
import { type Report, ReportBuilder } from "../../audit/report.js";
import { hasAdmittedContent, tooOldToCompare } from "../../audit/sightings.js";
import { writeAtomically } from "../../common/files/write.js";
import type { Log } from "../../common/messages/log.js";
import { nameSome, printable } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { didYouMean } from "../../common/messages/suggest.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import { answerLines, groupJson, groupsOf } from "./audit-answer.js";
import {
  type Filters,
  filterOf,
  flagsText,
  type Question,
  questionOf,
  signerIn,
  type Test,
} from "./audit-filters.js";
import { logProblems, logsNamedBy, nameOfLog } from "./audit-input.js";
import { recordLine, summaryLines } from "./audit-text.js";

interface Flags extends Filters, Question {
  groupBy?: string[];
  list?: boolean;
  json?: boolean;
  follow?: boolean;
  html?: string;
  failOnDeny?: boolean;
  failOnViolation?: boolean;
}

const GROUP_KEYS = ["service", "host", "run", "url", "integrity", "signer"];

function requireOneOutput({ follow, html, groupBy, list }: Flags): void {
  if (follow && html !== undefined)
    throw usageProblem("--follow never ends, so it cannot write --html. Drop one of them.");
  if (groupBy && (list || follow || html !== undefined))
    throw usageProblem(
      "--group-by prints groups, so it does not go with --list, --follow or --html. Drop one of them.",
    );
  if (html !== undefined && !/\.html?$/i.test(html) && existsSync(html))
    throw new Problem(`${html} is not a page, so it is not overwritten. Name an .html file after --html.`);
}

function warnOfUnknownKeys(keys: string[], { runs }: Report, log: Log): void {
  const known = [...new Set([...GROUP_KEYS, ...runs.flatMap(({ labels }) => Object.keys(labels))])];
  for (const key of keys.filter((each) => !known.includes(each)))
    log.warn(
      `No record has the label "${key}".${didYouMean(key, known)} --group-by takes ${known.join(", ")}.`,
    );
}

export const audit: CommandSpec<Flags> = {
  usage: "audit [log...]",
  summary:
    "Summarise the audit log, or find where and when some content ran. A log is a file (gzipped too), a folder, or - for standard input.",
  flags: [
    [
      "--integrity <hash|file...>",
      "say where and when this content ran: a SHA-256, SHA-384 or SHA-512 in hex or as SRI, or a file; it can be repeated",
    ],
    [
      "--signer <signer>",
      "the same for what a signer signed: its name, its identity, its key's fingerprint, or its .pub file",
    ],
    [
      "--group-by <key...>",
      `print a row for each value of ${GROUP_KEYS.join(", ")} or a label; use commas for several`,
    ],
    ["--denied", "only denials"],
    ["--violations", "only what a report-only baseline would have denied"],
    ["--url <pattern>", "only URLs that contain this; * matches anything"],
    ["--label <key=value...>", "only records with this label, such as service=checkout; it can be repeated"],
    ["--since <time>", "only from this date, or for this long, such as 2h"],
    ["--until <time>", "only up to the end of this date, or up to this long ago"],
    ["--run <id>", "only this run"],
    ["--code <code>", "only this error code"],
    ["--list", "print each record as a line of text"],
    ["--json", "print each record, or each row of --group-by, as a line of JSON"],
    ["--follow", "keep printing records as they are written"],
    ["--html <file>", "write a page to search, with a timeline and the import graph"],
    ["--fail-on-deny", "exit with 1 if a matching record is a denial"],
    ["--fail-on-violation", "exit with 1 if a report-only baseline would have denied a matching record"],
  ],
  shared: ["auditDir"],
  examples: [
    "audit",
    "audit --denied --since 2h",
    "audit logs/ --integrity bad-flags.mjs",
    "audit logs/*.jsonl.gz --html audit.html",
  ],
  async action(context, names, flags) {
    const { integrity, signer, groupBy, list, json, follow, html, failOnDeny, failOnViolation, ...filters } =
      flags;
    const { log } = context;
    requireOneOutput(flags);
    const keys = groupBy?.flatMap((word) => word.split(",")).map((key) => key.trim());
    const passesFilters = filterOf(filters);
    const question = questionOf({ integrity, signer });
    const output = outputOf(flags);
    const listsRecords = (list || json || follow) && !keys;
    /** Whoever looks for something must hear of records that are missing, which only the chains show. */
    const isSearch = (question ?? keys ?? html ?? filters.url) !== undefined;
    const input = new InputGaps(isSearch && !follow, nameOfLog);
    const files = logsNamedBy(context, names, (file) => input.ignored(file));
    input.expect(files);
    const builder = output === "records" ? undefined : new ReportBuilder(output === "page");
    const isCheck = failOnDeny || failOnViolation;
    const problems = logProblems(log, isCheck);
    let hasFailed = false;
    let uncompared = 0;
    let pending = "";
    const visitor: Required<LogVisitor> = {
      record(record, text, place) {
        if (!input.isNew(record, text, place)) return;
        const isIncluded = passesFilters(record);
        const matches = isIncluded && (question ? question(record) : true);
        // An answer also shows what other content a URL has had, so it needs the records that do not match.
        builder?.add(
          record,
          output === "answer" ? isIncluded : matches === true,
          question !== undefined && matches === true,
        );
        if (matches === undefined && record.decision === "allow") uncompared++;
        if (!matches) return;
        if ((failOnDeny && record.decision === "deny") || (failOnViolation && record.violations))
          hasFailed = true;
        if (listsRecords)
          pending += `${printable(json ? text.trim().replaceAll("\t", " ") : recordLine(record))}\n`;
      },
      pruned: (record, text) => input.pruned(record, text),
      skipped: (...skip) => [input, problems].forEach((each) => void each.skipped(...skip)),
      unreadable: (...failure) => [input, problems].forEach((each) => void each.unreadable(...failure)),
      async drain() {
        const isFull = pending !== "" && !process.stdout.write(pending);
        pending = "";
        if (isFull) await once(process.stdout, "drain");
        if (follow && isCheck && (hasFailed || process.exitCode)) process.exit(1);
      },
    };
    if (follow && !files.includes(STANDARD_INPUT))
      await followLogs(() => logsNamedBy(context, names), visitor);
    await readLogs(files, visitor);
    await visitor.drain();

    const report = builder?.finish(input.notes());
    const filtered = flagsText(output === "page" ? flags : output === "answer" ? filters : {});
    const gaps = [
      ...input.sentences(),
      ...(report?.gaps ?? []),
      ...(report && output === "answer"
        ? gapsOfAnswer(report, question, signer)
        : uncompared > 0
          ? [tooOldToCompare(uncompared)]
          : []),
      ...(filtered === "" ? [] : [`The input was filtered with ${filtered}.`]),
    ];
    if (keys && report) warnOfUnknownKeys(keys, report, log);
    if (isSearch && (json || listsRecords))
      for (const gap of gaps) log.warn(`This answer may be incomplete. ${gap}`);
    if (report) show({ ...report, gaps }, flags, keys, question);

    if (!isCheck || input.records > 0 || !input.hasSkipped) return !hasFailed;
    log.write(
      "error",
      "The input is not empty, and holds no audit record, so nothing was checked. Name the logs that extmod wrote, or the output of a program that ran with --audit-dir -.",
    );
    return false;
  },
};

/** A page can be written while records are listed. */
function outputOf({
  html,
  groupBy,
  list,
  json,
  follow,
  integrity,
  signer,
}: Flags): "page" | "answer" | "records" | "summary" {
  if (html !== undefined) return "page";
  if (!groupBy && (list || json || follow)) return "records";
  return (groupBy ?? integrity ?? signer) === undefined ? "summary" : "answer";
}

/** Why the question itself may have missed something. A report has filled in what older records lack, where it could. */
function gapsOfAnswer({ entries }: Report, question: Test | undefined, signer: string | undefined): string[] {
  const uncompared = entries.filter(
    (entry) => hasAdmittedContent(entry) && question && question(entry) === undefined,
  );
  const gaps =
    uncompared.length > 0 ? [tooOldToCompare(uncompared.reduce((sum, entry) => sum + entry.count, 0))] : [];
  // A name may be misspelled, and one key can have several names.
  if (signer === undefined || /\.(?:pub|pem)$|^sha256:/i.test(signer)) return gaps;
  const wanted = signerIn(signer);
  if (entries.some((entry) => hasSigner(entry, wanted))) return gaps;
  const signers = entries.flatMap(({ signatures = [], signer: name }) =>
    signatures.length > 0
      ? signatures.map(({ signer: own, key, identity }) => `${own} (${identity ?? key})`)
      : (name ?? []),
  );
  const known =
    signers.length > 0
      ? `These logs have ${nameSome([...new Set(signers)], 20)}.`
      : "These logs have no signer.";
  return [
    ...gaps,
    `No record names the signer "${signer}". ${known} To ask about a key, give its .pub file.`,
  ];
}

function show(report: Report, flags: Flags, keys: string[] | undefined, question: Test | undefined): void {
  const { html, json, list } = flags;
  const found = report.entries.filter((entry) => !question || question(entry));
  if (html !== undefined) {
    writeAtomically(
      html,
      (require("../../audit/html.js") as typeof import("../../audit/html.js")).renderPage(report),
    );
    if (!list && !json) print(`Wrote ${html}`);
  } else if (keys && json)
    printLines(groupsOf(keys, found, report.runs).map((group) => JSON.stringify(groupJson(keys, group))));
  else
    printLines(keys || question ? answerLines(subjectOf(flags), report, found, keys) : summaryLines(report));
}

function subjectOf({ integrity, signer }: Question): string {
  if (integrity) return integrity.length > 1 ? "Some of this content" : "This content";
  return signer === undefined ? "What matches" : "Content from this signer";
}

/** A call takes only so many arguments. */
function printLines(lines: string[]): void {
  for (let start = 0; start < lines.length; start += 1000) print(...lines.slice(start, start + 1000));
}
