import { describeGrants, describePlace } from "../../audit/grants.js";
import { printableJson } from "../../common/messages/printable.js";
import { redactText, redactUrl } from "../../common/messages/redact.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote } from "../../common/url/address.js";
import { SECTIONS, type Section } from "../../core/policy/document.js";
import { mapEntriesOf } from "../../core/policy/import-map.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { summaryOf } from "../../gate/audit-log.js";
import { Layout } from "../../review/isolation/layout.js";
import { type Placement, placementsOf } from "../../review/isolation/placement.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printBlock, table } from "../output.js";
import {
  baselineLines,
  commonTables,
  describeContent,
  describeDependencies,
  describeRefusal,
  describeSigners,
  ssrColumn,
} from "./ls-text.js";

type Isolated = Placement & { section: Section; key: string };

/** Each compartment of each entry. */
function isolatedEntries(policy: Policy): Isolated[] {
  const layout = new Layout(policy);
  return SECTIONS.flatMap((section) =>
    Object.keys(policy.document.policy[section]).flatMap((key) => {
      const url = entryUrl(key, policy.baseUrl) as string;
      const placements = isRemote(url) ? placementsOf(policy, layout, url) : [];
      return placements.map((placement) => ({ section, key: redactUrl(key), ...placement }));
    }),
  );
}

function describePlacement({ by, grants, sandbox, throughImporter }: Placement): string {
  return `${sandbox ? `${describePlace(sandbox)}: ` : ""}${describeGrants(grants)}${throughImporter ? ` (through ${by[0]})` : ""}`;
}

export const ls: CommandSpec<{ json?: boolean }> = {
  usage: "ls",
  summary: "Show the policy and its baselines as tables.",
  flags: [JSON_FLAG],
  shared: ["baseline", "stateDir", "cachedOnly"],
  examples: ["ls"],
  action({ policy }, _, { json }) {
    const { document, strict, source } = policy;
    const isolated = policy.isolates ? isolatedEntries(policy) : undefined;
    const { baselines = [], missingBaselines = [] } = source;
    if (json) {
      const listed = [
        ...baselines.map((baseline) => {
          const { aliases: _, policy: entries, ...rules } = baseline.document;
          return { ...summaryOf(baseline), ...rules, policy: baseline.restrictsUrls ? entries : undefined };
        }),
        ...missingBaselines.map(({ location, why }) => ({ name: location.url, unavailable: why })),
      ];
      printBlock(
        redactText(
          printableJson({ ...document, isolated, baselines: listed.length > 0 ? listed : undefined }, 2),
        ),
      );
      return true;
    }
    print(
      `${shortPath(source.file as string)}: strict mode is ${strict ? "on" : "off"}, and onerror is ${document.policy.onerror ?? "data"}.`,
      "",
    );
    const aliasesOf = (key: string): string =>
      Object.keys(document.aliases)
        .filter((alias) => document.aliases[alias] === key)
        .join(",") || "-";
    const ssr = ssrColumn(document);
    const rows = SECTIONS.flatMap((section) =>
      Object.entries(document.policy[section]).map(([key, entry]) => [
        section.slice(0, -1),
        key,
        aliasesOf(key),
        describeRefusal(policy, section, key) ?? describeContent(entry),
        describeDependencies(entry),
        describeSigners(entry),
        ...ssr.cellOf(entry),
        ...(isolated
          ? [
              isolated
                .filter((found) => found.section === section && found.key === redactUrl(key))
                .map(describePlacement)
                .join(" | ") || "-",
            ]
          : []),
      ]),
    );
    printBlock(
      rows.length > 0
        ? table([
            [
              "KIND",
              "URL",
              "ALIAS",
              "CONTENT",
              "DEPENDENCIES",
              "SIGNERS",
              ...ssr.head,
              ...(isolated ? ["ISOLATION"] : []),
            ],
            ...rows,
          ]).join("\n")
        : "It has no entries, so nothing remote may load.",
    );

    const sections: [string[], string[][]][] = [
      ...commonTables(document),
      [
        ["IMPORT", "MAPS TO"],
        mapEntriesOf(document).map(({ scope, key, target }) => [
          scope === undefined ? key : `${key} (from ${scope})`,
          target ?? "(blocked)",
        ]),
      ],
      [["SHARED PACKAGE"], (document.client?.shared ?? []).map((name) => [name])],
      [
        ["PERMISSION", "GRANT"],
        document.permissions
          ? [
              ...Object.entries(document.permissions).map(([name, grant]) => [name, String(grant) || "none"]),
              ["all else", "refused"],
            ]
          : [],
      ],
    ];
    for (const [head, body] of sections) if (body.length > 0) print("", ...table([head, ...body]));
    print(...baselines.flatMap(baselineLines).map(redactText));
    for (const { location, why } of missingBaselines)
      print("", `The baseline ${location.url} is unavailable, so nothing remote may load. ${why}`);
    return true;
  },
};
