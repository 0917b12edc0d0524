import { once } from "node:events";
import { existsSync } from "node:fs";
import { Fixes } from "../../audit/fixes.js";
import { followLogs } from "../../audit/follow.js";
import { STANDARD_INPUT } from "../../audit/log-files.js";
import { type LogVisitor, readLogs } from "../../audit/reader.js";
import type { AuditRecord } from "../../audit/record.js";
import { Summary } from "../../audit/summary.js";
import { writeAtomically } from "../../common/files/write.js";
import { printable } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { didYouMean } from "../../common/messages/suggest.js";
import { hrefOf, looksRemote } from "../../common/url/address.js";
import { ERROR_CODES } from "../../errors.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import { logProblems, logsNamedBy, parseMoment } from "./audit-input.js";
import { recordLine, summaryLines } from "./audit-text.js";

interface Filters {
  denied?: boolean;
  violations?: boolean;
  url?: string;
  since?: string;
  run?: string;
  code?: string;
}

interface Flags extends Filters {
  list?: boolean;
  json?: boolean;
  follow?: boolean;
  html?: string;
  failOnDeny?: boolean;
  failOnViolation?: boolean;
}

function filterOf({ denied, violations, url, since, run, code }: Filters): (record: AuditRecord) => boolean {
  const start = since === undefined ? undefined : parseMoment(since, "--since");
  const normalised = url !== undefined && looksRemote(url) && !url.includes("*") ? hrefOf(url) : url;
  const parts = normalised?.replace(/%5e/gi, "^").split("*");
  const hasParts = (written: string): boolean => {
    // A log may come from a Node that escaped this.
    const text = written.replace(/%5e/gi, "^");
    let from = 0;
    return (parts ?? []).every((part) => {
      const at = text.indexOf(part, from);
      from = at + part.length;
      return at >= 0;
    });
  };
  const wantedCode = ERROR_CODES.find((known) => known === code?.toUpperCase());
  if (code !== undefined && !wantedCode)
    throw usageProblem(`There is no error code ${code}.${didYouMean(code, ERROR_CODES)}`);
  return (record) =>
    (!denied || record.decision === "deny") &&
    (!violations || record.violations !== undefined) &&
    (wantedCode === undefined ||
      record.code === wantedCode ||
      record.violations?.some((violation) => violation.code === wantedCode) === true) &&
    (run === undefined || record.run.startsWith(run)) &&
    (parts === undefined || hasParts(record.url)) &&
    (start === undefined || Date.parse(record.time) >= start);
}

export const audit: CommandSpec<Flags> = {
  usage: "audit [log...]",
  summary:
    "Summarise the audit log: what ran, who signed it, what was denied and what changed. A log is a file (gzipped too), a folder, or - for standard input.",
  flags: [
    ["--denied", "only denials"],
    ["--violations", "only what a report-only baseline would have denied"],
    ["--url <pattern>", "only URLs that contain this; * matches anything"],
    ["--since <time>", "only from this date, or for this long, such as 2h"],
    ["--run <id>", "only this run"],
    ["--code <code>", "only this error code"],
    ["--list", "print each record as a line of text"],
    ["--json", "print each record as a line of JSON"],
    ["--follow", "keep printing records as they are written"],
    ["--html <file>", "write a page with a timeline, the import graph and a table"],
    ["--fail-on-deny", "exit with 1 if a matching record is a denial"],
    ["--fail-on-violation", "exit with 1 if a report-only baseline would have denied a matching record"],
  ],
  shared: ["auditDir"],
  examples: ["audit", "audit --denied --since 2h", "audit logs/*.jsonl.gz --html audit.html"],
  async action(context, names, { list, json, follow, html, failOnDeny, failOnViolation, ...filters }) {
    if (follow && html !== undefined)
      throw usageProblem("--follow never ends, so it cannot write --html. Drop one of them.");
    if (html !== undefined && !/\.html?$/i.test(html) && existsSync(html))
      throw new Problem(`${html} is not a page, so it is not overwritten. Name an .html file after --html.`);
    const matches = filterOf(filters);
    const files = logsNamedBy(context, names);
    const isListing = list || json || follow;
    const summary = new Summary();
    const fixes = new Fixes();
    const page =
      html === undefined
        ? undefined
        : new (require("../../audit/html.js") as typeof import("../../audit/html.js")).HtmlReport();
    const isCheck = failOnDeny || failOnViolation;
    let hasFailed = false;
    let pending = "";
    const visitor: Required<LogVisitor> = {
      ...logProblems(context.log, isCheck),
      record(record, text) {
        const isSummed = page !== undefined || !isListing;
        // A filter such as --denied must not hide what fixed a denial.
        if (isSummed) fixes.add(record);
        if (!matches(record)) return;
        if ((failOnDeny && record.decision === "deny") || (failOnViolation && record.violations))
          hasFailed = true;
        if (isListing)
          pending += `${printable(json ? text.trim().replaceAll("\t", " ") : recordLine(record))}\n`;
        if (isSummed) summary.add(record);
        page?.add(record);
      },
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
    if (page && html !== undefined) writeAtomically(html, page.render(summary, fixes));
    if (!isListing) print(...(page ? [`Wrote ${html}`] : summaryLines(summary, fixes)));
    return !hasFailed;
  },
};
