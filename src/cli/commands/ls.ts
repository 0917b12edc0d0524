import { describeGrants } from "../../audit/grants.js";
import { printableJson } from "../../common/messages/printable.js";
import { redactText, redactUrl } from "../../common/messages/redact.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote } from "../../common/url/address.js";
import type { SignerEntry } from "../../core/policy/document.js";
import { type PolicyEntry, SECTIONS, type Section } from "../../core/policy/document.js";
import { mapEntriesOf } from "../../core/policy/import-map.js";
import { usesIsolation } from "../../core/policy/isolation/compartment.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { Layout } from "../../review/isolation/layout.js";
import { type Placement, placementsOf } from "../../review/isolation/placement.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printBlock, shortHash, table } from "../output.js";

function describeContent({ redirect, integrity, releases, minSequence }: PolicyEntry): string {
  if (releases)
    return `releases${minSequence ? ` from ${minSequence}` : ""}${integrity === false ? ", pin required" : ""}`;
  if (redirect !== undefined) return `redirect to ${redirect}`;
  return typeof integrity === "string"
    ? shortHash(integrity)
    : integrity === undefined
      ? "-"
      : integrity
        ? "any"
        : "pin required";
}

function describeDependencies({ dependencies }: PolicyEntry): string {
  if (typeof dependencies !== "object")
    return dependencies === undefined ? "-" : dependencies ? "any" : "none";
  return Object.keys(dependencies).length === 0 ? "none" : `${Object.keys(dependencies).length} listed`;
}

function describeSigners({ signers, threshold = 1 }: PolicyEntry): string {
  return `${threshold > 1 ? `${threshold} of ` : ""}${signers?.join(",") ?? "-"}`;
}

function describeSigner({
  publicKey,
  identity,
  issuer,
  repository,
  ref,
  hostedRunner,
  predicateType,
}: SignerEntry): string {
  const demands = [
    issuer && `issuer ${issuer}`,
    repository && `repository ${repository}`,
    ref && `ref ${ref}`,
    hostedRunner && "hosted runner",
    predicateType && `predicate ${predicateType}`,
  ].filter(Boolean);
  return `${publicKey ?? identity}${demands.length > 0 ? ` (${demands.join(", ")})` : ""}`;
}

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

function describePlacement({ by, grants, throughImporter }: Placement): string {
  return `${describeGrants(grants)}${throughImporter ? ` (through ${by[0]})` : ""}`;
}

export const ls: CommandSpec<{ json?: boolean }> = {
  usage: "ls",
  summary: "Show the policy as a table.",
  flags: [JSON_FLAG],
  examples: ["ls"],
  action({ policy }, _, { json }) {
    const { document, strict, source } = policy;
    const isolated = usesIsolation(document) ? isolatedEntries(policy) : undefined;
    if (json) {
      printBlock(redactText(printableJson({ ...document, isolated }, 2)));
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
    const rows = SECTIONS.flatMap((section) =>
      Object.entries(document.policy[section]).map(([key, entry]) => [
        section.slice(0, -1),
        key,
        aliasesOf(key),
        policy.ruleFor(entryUrl(key, policy.baseUrl) ?? key)?.deny ? "DENIED" : describeContent(entry),
        describeDependencies(entry),
        describeSigners(entry),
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
              ...(isolated ? ["ISOLATION"] : []),
            ],
            ...rows,
          ]).join("\n")
        : "It has no entries, so nothing remote may load.",
    );

    const sections: [string[], string[][]][] = [
      [
        ["SIGNER", "TRUSTED AS"],
        Object.entries(document.signers ?? {}).map(([name, signer]) => [name, describeSigner(signer)]),
      ],
      [
        ["IMPORT", "MAPS TO"],
        mapEntriesOf(document).map(({ scope, key, target }) => [
          scope === undefined ? key : `${key} (from ${scope})`,
          target ?? "(blocked)",
        ]),
      ],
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
    return true;
  },
};
