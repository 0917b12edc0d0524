import type { Fixes } from "../../audit/fixes.js";
import { describeGrants } from "../../audit/grants.js";
import type { Group } from "../../audit/groups.js";
import type { AuditRecord, Signature } from "../../audit/record.js";
import { originOf, type Summary } from "../../audit/summary.js";
import { count } from "../../common/messages/printable.js";
import { shortHash, table } from "../output.js";

const MOST_ROWS = 50;
const MOST_MODULES_LISTED = 20;

export function recordLine({
  time,
  decision,
  url,
  code,
  reason,
  source,
  signer,
  signatures,
  sequence,
  kind,
  integrity,
  parent,
  isolated,
  grants,
  violations = [],
  loaded,
}: AuditRecord): string {
  const signedBy = (signatures ?? (signer ? [{ signer }] : [])).map(
    ({ signer: name, identity, repository, commit }: Signature) => {
      const claims = [identity, repository && `in ${repository}`, commit && `at ${commit}`].filter(Boolean);
      return `by ${name}${claims.length > 0 ? ` (${claims.join(" ")})` : ""}`;
    },
  );
  const release =
    sequence !== undefined && kind !== "release" && kind !== "baseline" && `release ${sequence}`;
  const details =
    decision === "deny"
      ? [`${code}: ${reason}`]
      : [code, reason, ...signedBy, release, source, integrity && shortHash(integrity)];
  if (kind === "fetch") details.unshift(`a request by ${parent}`);
  if (isolated) details.push(`isolated (${describeGrants(grants)})`);
  if (loaded) details.unshift("already loaded");
  for (const violation of violations)
    details.push(`would be denied with ${violation.code} by ${violation.baseline}`);
  return [time, decision.padEnd(5), url, details.filter(Boolean).join(", ")].join("  ");
}

function section<T>(title: string, items: T[], lines: (shown: T[]) => string[]): string[] {
  const more =
    items.length > MOST_ROWS
      ? [`  … and ${items.length - MOST_ROWS} more. Narrow it with --url, or see all with --list.`]
      : [];
  return items.length === 0 ? [] : ["", title, ...lines(items.slice(0, MOST_ROWS)), ...more];
}

function denialLines({ record, count: times, fixed }: Group & { fixed: string | undefined }): string[] {
  const advice = fixed ? `Fixed by ${fixed}` : record.hint && `To fix it: ${record.hint}`;
  return [
    `  ${record.code}  ${record.url}  (${count(times, "time")}, last at ${record.time})`,
    `    ${record.reason}`,
    ...(record.loaded ? [`    A process had already loaded it, most recently the run ${record.run}.`] : []),
    ...(record.parent ? [`    Imported by: ${record.parent}`] : []),
    ...(advice ? [`    ${advice}`] : []),
  ];
}

function isolatedLines([grants, urls]: [string, Set<string>]): string[] {
  const more = urls.size - MOST_MODULES_LISTED;
  return [
    `  ${count(urls.size, "module")}, with ${grants}`,
    ...[...urls].slice(0, MOST_MODULES_LISTED).map((url) => `    ${url}`),
    ...(more > 0 ? [`    … and ${more} more`] : []),
  ];
}

function requestLines({
  record: { decision, code, url, parent, time, hint },
  count: times,
}: Group): string[] {
  return [
    `  ${decision === "deny" ? code : "allowed"}  ${url}  (${count(times, "time")}, last at ${time})`,
    `    Requested by: ${parent}`,
    ...(hint ? [`    To fix it: ${hint}`] : []),
  ];
}

export function summaryLines(summary: Summary, fixes: Fixes): string[] {
  const { allowed, denied, runs, first, last, contents, lost, requests } = summary;
  const requested = requests.allowed + requests.denied;
  if (allowed + denied + requested === 0) return ["There are no matching audit records."];
  const origins = [...summary.origins.values()].sort((a, b) => b.denied - a.denied || b.allowed - a.allowed);
  const denials = [...summary.denials.values()]
    .map((group) => ({ ...group, fixed: fixes.fixedAt(group.record) }))
    .sort((a, b) => b.count - a.count);
  const modules = contents.size <= MOST_MODULES_LISTED ? [...contents] : [];
  return [
    `${count(allowed + denied, "decision")} in ${count(runs.size, "run")}, from ${first} to ${last}: ${allowed} allowed, ${denied} denied.`,
    ...(requested > 0
      ? [
          `Isolated modules made ${count(requested, "request")}: ${requests.allowed} allowed, ${requests.denied} denied.`,
        ]
      : []),
    ...(lost > 0 ? [`${count(lost, "record")} could not be written, and are missing.`] : []),
    ...(summary.isPartial
      ? [
          "The log is too varied to list in full. The totals are exact; narrow the rest with --since or --url.",
        ]
      : []),
    ...section("By origin", origins, (shown) =>
      table(
        [
          ["ORIGIN", "ALLOWED", "DENIED", "SIGNED BY"],
          ...shown.map((row) => [
            row.origin,
            String(row.allowed),
            String(row.denied),
            [...row.signers].join(", ") || "-",
          ]),
        ],
        "  ",
      ),
    ),
    ...section("Admitted", modules, (shown) =>
      table(
        shown.flatMap(([url, seen]) =>
          seen
            .toSorted((a, b) => a.last.localeCompare(b.last))
            .slice(-1)
            .map(({ integrity, signer }) => [url, shortHash(integrity), signer ? `signed by ${signer}` : ""]),
        ),
        "  ",
      ),
    ),
    ...(modules.length < contents.size
      ? ["", `${count(contents.size, "module")} were admitted. --list shows each record.`]
      : []),
    ...section("Ran isolated", [...summary.isolated], (shown) => shown.flatMap(isolatedLines)),
    ...section("Requests of isolated modules", requests.groups, (shown) => shown.flatMap(requestLines)),
    ...section(
      "Denied",
      denials.filter(({ fixed }) => !fixed),
      (shown) => shown.flatMap(denialLines),
    ),
    ...section(
      "Fixed since it was denied",
      denials.filter(({ fixed }) => fixed),
      (shown) => shown.flatMap(denialLines),
    ),
    ...section("Content changed", summary.changes(), (shown) =>
      shown.flatMap(([url, seen]) => [
        `  ${url}`,
        ...seen.map(({ first: time, integrity }) => `    from ${time}  ${integrity}`),
      ]),
    ),
    ...section("Report-only baselines would have denied", [...summary.violations.values()], (shown) =>
      shown.flatMap(({ violation: { code, url, reason }, record, count: times }) => [
        `  ${code}  ${url}  (${count(times, "time")}, last at ${record.time})`,
        `    ${reason}`,
      ]),
    ),
    ...section("Strict mode would have denied", [...summary.wouldDeny.values()], (shown) =>
      table(
        shown.map(({ record, count: times }) => [
          record.wouldDeny ?? "",
          count(times, "record"),
          originOf(record.url),
          `such as ${record.url}`,
        ]),
        "  ",
      ),
    ),
  ];
}
