import { count, nameSome } from "../../common/messages/printable.js";
import { usageProblem } from "../../common/messages/problem.js";
import { releaseAgeOf } from "../../policy/release-age.js";
import { Dependencies } from "../../review/dependencies/list.js";
import { findOutdated, type OutdatedReport, type Status } from "../../review/dependencies/outdated.js";
import { Ages } from "../../review/registry/ages.js";
import { affects, Registry } from "../../review/registry/registry.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logWarnings, print, printJson, table } from "../output.js";

const FAIL_ON = ["any", "advisory", "error"];
/** The check could not be made. Status 1 says that it found something. */
const UNKNOWN_STATUS = 2;
const MOST_ERRORS_SHOWN = 5;

/** As with npm, only what the project imports itself is counted. */
const isBehind = ({ current, available, direct }: Status): boolean => direct && available !== current;

function fixFor({ name, wanted, available, latest, via, direct, advisories }: Status): string {
  const isSafe = (version: string): boolean => !advisories.some((advisory) => affects(advisory, version));
  if (isSafe(wanted)) return `${wanted} is not affected. Run: extmod upgrade ${name}`;
  if (!isSafe(available) && !isSafe(latest)) return "The latest version is affected too.";
  if (!direct)
    return `${isSafe(available) ? available : latest} is not affected, but only a new version of ${nameSome(via, 3)} can bring it.`;
  return isSafe(available)
    ? `${available} is not affected. Run: extmod upgrade ${name} --to ${available}`
    : `${latest} is not affected, but is too new. To take it now, run: extmod upgrade ${name} --to ${latest} --ignore-release-age`;
}

function advisoryLines(status: Status): string[] {
  const { name, current, via, advisories } = status;
  return [
    "",
    `${name}@${current}${via.length > 0 ? `, imported by ${nameSome(via, 3)},` : ""} has ${count(advisories.length, "advisory", "advisories")}:`,
    ...table(
      advisories.map(({ severity, title, url }) => [severity, title, url]),
      "  ",
    ),
    `  ${fixFor(status)}`,
  ];
}

function linesOf(
  { packages, unchecked, errors }: OutdatedReport,
  all: boolean,
  hasAdvisories: boolean,
): string[] {
  const shown = packages.filter(
    (each) => all || each.advisories.length > 0 || (each.direct && each.latest !== each.current),
  );
  const rows = shown.map(({ name, current, wanted, latest, url }) => [name, current, wanted, latest, url]);
  const affected = packages.filter(({ advisories }) => advisories.length > 0);
  const lines = [
    ...(rows.length > 0 ? table([["Package", "Current", "Wanted", "Latest", "URL"], ...rows]) : []),
    ...shown.flatMap(({ tooNew }) => tooNew ?? []),
    ...affected.flatMap(advisoryLines),
  ];
  if (errors.length > 0) return lines;
  if (packages.length === 0)
    return [unchecked.length > 0 ? "No pin could be checked." : "The policy pins no remote module."];
  const behind = packages.filter(isBehind).length;
  const advisories = hasAdvisories ? `${affected.length} with a known advisory` : "advisories not asked for";
  return [
    ...(lines.length > 0 ? [...lines, ""] : []),
    `Checked ${count(packages.length, "package")}: ${behind} outdated, ${advisories}.${unchecked.length > 0 ? ` ${unchecked.length} more could not be checked.` : ""}`,
  ];
}

export const outdated: CommandSpec<{ json?: boolean; all?: boolean; advisories?: boolean; failOn?: string }> =
  {
    usage: "outdated",
    summary:
      "Ask the project's npm registry for newer versions of the pinned packages, and for their known advisories. It exits with 1 if it finds either, and with 2 if it cannot tell.",
    flags: [
      ["--all", "also list the packages that are up to date, and those that only other packages import"],
      ["--fail-on <what>", "any (the default), advisory, or error to fail only when the registry does"],
      ["--no-advisories", "ask only for versions, for a registry that has no advisories"],
      JSON_FLAG,
    ],
    shared: NETWORK_OPTIONS,
    examples: ["outdated", "outdated --fail-on advisory --json"],
    async action(
      { setup, policy, log, status },
      _,
      { json, all = false, advisories = true, failOn = "any" },
    ) {
      if (!FAIL_ON.includes(failOn))
        throw usageProblem(`--fail-on must be one of ${FAIL_ON.join(", ")}, not "${failOn}".`);
      if (failOn === "advisory" && !advisories)
        throw usageProblem("With --no-advisories, --fail-on advisory could never fail. Drop one of them.");
      const dependencies = await Dependencies.read(setup, policy);
      const registry = new Registry(policy.source.folder);
      const ages = new Ages(registry, releaseAgeOf(policy.enforced));
      const onAnswer = (done: number, total: number): void =>
        status.show(`Asking the registry… ${done}/${total}`);
      const report = await status.during("Asking the registry", () =>
        findOutdated(dependencies, registry, ages, { advisories, onAnswer }),
      );
      const { packages, unchecked, errors } = report;
      if (json)
        printJson({
          packages: packages.map((each) => ({ ...each, outdated: isBehind(each) })),
          unchecked,
          errors,
        });
      else print(...linesOf(report, all, advisories));
      logWarnings(
        log,
        unchecked.map(({ url, reason }) => `${url} is not checked, because ${reason}.`),
      );
      if (errors.length > 0) {
        for (const error of errors.slice(0, MOST_ERRORS_SHOWN)) log.write("error", error);
        if (errors.length > MOST_ERRORS_SHOWN)
          log.write("error", `… and ${errors.length - MOST_ERRORS_SHOWN} more.`);
        process.exitCode = UNKNOWN_STATUS;
        return undefined;
      }
      const fails = (each: Status): boolean =>
        each.advisories.length > 0 || (failOn === "any" && isBehind(each));
      return failOn === "error" || !packages.some(fails);
    },
  };
