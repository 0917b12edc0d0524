import { existsSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { foldersUpFrom } from "../../common/files/paths.js";
import { groupAlike, placeThatDiffers, sameFor } from "../../common/messages/alike.js";
import { count, printable, printableJson } from "../../common/messages/printable.js";
import { isInside } from "../../common/relative-paths.js";
import type { Finding } from "./finding.js";

const countOf = (findings: Finding[], level: Finding["level"]): number =>
  findings.filter((finding) => finding.level === level).length;

function summaryOf(findings: Finding[]): string {
  const [errors, warnings] = [countOf(findings, "error"), countOf(findings, "warning")];
  return errors + warnings === 0
    ? "The policy is valid."
    : `${count(errors, "error")}, ${count(warnings, "warning")}.`;
}

/** GitHub finds a file by its path from the repository's root, wherever the command ran. */
function fromRepository(file: string): string {
  const absolute = path.resolve(file);
  // A checkout with no git has only the workspace to go by.
  const root =
    [...foldersUpFrom(process.cwd())].find((folder) => existsSync(path.join(folder, ".git"))) ??
    process.env.GITHUB_WORKSPACE;
  return root && isInside(root, absolute) ? path.relative(root, absolute) : file;
}

function toText(findings: Finding[]): string {
  const placeOf = ({ file, line, column }: Finding): string => `${file}:${line}:${column}`;
  const said = ({ level, id, message }: Finding): string => `${level} ${id}: ${message}`;
  const lines = groupAlike(findings, said).flatMap(([first, ...others]) => [
    `${placeOf(first)}: ${said(first)}`,
    ...sameFor(
      others.map(
        (other) =>
          `${placeOf(other)}: ${placeThatDiffers(other.message, first.message) ?? other.url ?? other.id}`,
      ),
    ),
  ]);
  return [...lines.map(printable), summaryOf(findings)].join("\n");
}

function toJson(findings: Finding[], passed: boolean): string {
  return printableJson(
    {
      valid: passed,
      errors: countOf(findings, "error"),
      warnings: countOf(findings, "warning"),
      notes: countOf(findings, "note"),
      findings,
    },
    2,
  );
}

function toSarif(findings: Finding[]): string {
  const ruleIds = [...new Set(findings.map(({ id }) => id))];
  const uriOf = (file: string): string =>
    path.isAbsolute(file) ? pathToFileURL(file).href : file.split(path.sep).map(encodeURIComponent).join("/");
  const results = findings.map(({ level, id, message, file, line, column }) => ({
    ruleId: id,
    ruleIndex: ruleIds.indexOf(id),
    level,
    // In SARIF, brackets make links and braces make placeholders.
    message: { text: message.replace(/[[\]]/g, "\\$&").replace(/[{}]/g, "$&$&") },
    locations: [
      {
        physicalLocation: {
          artifactLocation: { uri: uriOf(fromRepository(file)) },
          region: { startLine: line, startColumn: column },
        },
      },
    ],
  }));
  const run = { tool: { driver: { name: "extmod", rules: ruleIds.map((id) => ({ id })) } }, results };
  return printableJson(
    { $schema: "https://json.schemastore.org/sarif-2.1.0.json", version: "2.1.0", runs: [run] },
    2,
  );
}

/** The workflow command by which GitHub Actions shows a finding beside its line. */
export function annotationOf({ level, id, message, file, line, column }: Finding): string {
  const data = (text: string): string => printable(text).replaceAll("%", "%25");
  const property = (text: string): string => data(text).replaceAll(":", "%3A").replaceAll(",", "%2C");
  return `::${level === "note" ? "notice" : level} file=${property(fromRepository(file).replaceAll(path.sep, "/"))},line=${line},col=${column},title=${property(id)}::${data(message)}`;
}

function toGitHub(findings: Finding[]): string {
  return [...findings.map(annotationOf), summaryOf(findings)].join("\n");
}

export const FINDING_FORMATS = {
  text: toText,
  json: toJson,
  sarif: toSarif,
  github: toGitHub,
} satisfies Record<string, (findings: Finding[], passed: boolean) => string>;
