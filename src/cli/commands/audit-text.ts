import { describeGrants, describePlace } from "../../audit/grants.js";
import type { Group } from "../../audit/groups.js";
import type { Entry } from "../../audit/history.js";
import type { AuditRecord, Signature } from "../../audit/record.js";
import { type Report, totalsOf } from "../../audit/report.js";
import { changesOf, hasAdmittedContent, outcomeOf, outcomeText, spanOf } from "../../audit/sightings.js";
import { originOf } from "../../audit/summary.js";
import { count } from "../../common/messages/printable.js";
import { shortHash, table } from "../output.js";
import { changeLines, gapLines, groupsOf, groupTable, section } from "./audit-answer.js";

const MOST_CHANGES_LISTED = 20;
const MOST_MODULES_LISTED = 20;

export function recordLine(record: AuditRecord): string {
  const { time, decision, url, code, reason, source, signer, signatures, sequence, kind, integrity } = record;
  const {
    parent,
    isolated,
    grants,
    sandbox,
    violations = [],
    loaded,
    repeats,
    labels: { service, host } = {},
  } = record;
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
  if (kind === "sandbox") details.unshift("its sandbox was ended");
  if (isolated)
    details.push(
      sandbox
        ? `${describePlace(sandbox)} with ${describeGrants(grants)}`
        : `isolated (${describeGrants(grants)})`,
    );
  if (loaded) details.unshift("already loaded");
  const outcome = outcomeOf(record);
  if (outcome === "read" || outcome === "bundled") details.push(outcomeText(outcome));
  if (repeats) details.push(`the same at ${count(repeats.count, "poll")} since ${repeats.first}`);
  for (const violation of violations)
    details.push(`would be denied with ${violation.code} by ${violation.baseline}`);
  if (service) details.push(`in ${service}`);
  if (host) details.push(`on ${host}`);
  return [time, decision.padEnd(5), url, details.filter(Boolean).join(", ")].join("  ");
}

function denialLines({ record, count: times, fixed }: Group & { fixed?: string }): string[] {
  const advice = fixed ? `Fixed by ${fixed}` : record.hint && `To fix it: ${record.hint}`;
  return [
    `  ${record.code}  ${record.url}  (${count(times, "time")}, last at ${record.time})`,
    `    ${record.reason}`,
    ...(record.loaded ? [`    A process had already loaded it, most recently the run ${record.run}.`] : []),
    ...(record.parent ? [`    Imported by: ${record.parent}`] : []),
    ...(record.labels?.service ? [`    In the service: ${record.labels.service}`] : []),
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

/** For each URL, the content that was admitted last. What ran is never hidden by what was only read. */
function latestContents(entries: Entry[]): Entry[] {
  const latest = new Map<string, { entry: Entry; last: string }>();
  for (const entry of entries) {
    const { last } = spanOf(entry.seen);
    const key = `${entry.outcome} ${entry.url}`;
    if (last >= (latest.get(key)?.last ?? "")) latest.set(key, { entry, last });
  }
  return [...latest.values()].map(({ entry }) => entry);
}

export function summaryLines(report: Report): string[] {
  const { summary, fixes, entries, runs } = report;
  const { requests } = summary;
  const origins = [...summary.origins.values()].sort((a, b) => b.denied - a.denied || b.allowed - a.allowed);
  const denials = [...summary.denials.values()]
    .map((group) => ({ ...group, fixed: fixes.fixedAt(group.record) }))
    .sort((a, b) => b.count - a.count);
  const admitted = entries.filter(
    (entry) =>
      hasAdmittedContent(entry) && entry.record.kind !== "sourcemap" && entry.record.kind !== "baseline",
  );
  const modules = new Set(admitted.map(({ url }) => url)).size;
  const hasServices = [...summary.runs].some((index) => runs[index]?.labels.service !== undefined);
  return [
    ...totalsOf(report),
    ...section(
      "By service",
      hasServices ? groupsOf(["service"], entries, runs) : [],
      (shown) => groupTable(["service"], shown),
      "--group-by service shows all.",
    ),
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
    ...section("Admitted", modules <= MOST_MODULES_LISTED ? latestContents(admitted) : [], (shown) =>
      table(
        shown.map(({ url, integrity, outcome, signer }) => [
          url,
          shortHash(integrity as string),
          outcomeText(outcome),
          signer ? `signed by ${signer}` : "",
        ]),
        "  ",
      ),
    ),
    ...(modules > MOST_MODULES_LISTED
      ? ["", `${count(modules, "module")} were admitted. --list shows each record.`]
      : []),
    ...section("Ran isolated", [...summary.isolated], (shown) => shown.flatMap(isolatedLines)),
    ...section("Ran in a sandbox", [...summary.sandboxed], (shown) => shown.flatMap(isolatedLines)),
    ...section("Sandboxes that were ended for a fault", [...summary.faults.values()], (shown) =>
      shown.flatMap(denialLines),
    ),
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
    ...changeLines([...changesOf(admitted, runs)], new Set(), MOST_CHANGES_LISTED),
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
    ...gapLines(report),
  ];
}
