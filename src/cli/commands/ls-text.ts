// The cells and the tables of `ls` that a project and a baseline share.

import { createPublicKey } from "node:crypto";
import { describePlace } from "../../audit/grants.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { KnownHashes } from "../../core/content.js";
import {
  FROM_RELEASE,
  isPemText,
  type PolicyDocument,
  type PolicyEntry,
  revocationKindOf,
  SECTIONS,
  type Section,
  type SignerEntry,
} from "../../core/policy/document.js";
import { limitsIn } from "../../core/policy/isolation/sandbox-limits.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { judgeUrl, pinOf } from "../../core/policy/route.js";
import type { BaselineSource } from "../../core/policy/source.js";
import { keyFingerprint } from "../../core/signatures/keys.js";
import { summaryOf } from "../../gate/audit-log.js";
import { shortHash, table } from "../output.js";

const MOST_REVOCATIONS_SHOWN = 50;

export function describeContent({ redirect, integrity, releases, minSequence }: PolicyEntry): string {
  if (releases)
    return `releases${minSequence ? ` from ${minSequence}` : ""}${integrity === false ? ", pin required" : integrity === FROM_RELEASE ? ", which supply the pins" : ""}`;
  if (redirect !== undefined) return `redirect to ${redirect}`;
  return typeof integrity === "string"
    ? shortHash(integrity)
    : integrity === undefined
      ? "-"
      : integrity
        ? "any"
        : "pin required";
}

export function describeDependencies({ dependencies }: PolicyEntry): string {
  if (typeof dependencies !== "object")
    return dependencies === undefined ? "-" : dependencies ? "any" : "none";
  return Object.keys(dependencies).length === 0 ? "none" : `${Object.keys(dependencies).length} listed`;
}

export function describeSigners({ signers, threshold = 1 }: PolicyEntry): string {
  return `${threshold > 1 ? `${threshold} of ` : ""}${signers?.join(",") ?? "-"}`;
}

/** The column for `ssr`, which a table has only when an entry of its file sets that. */
export function ssrColumn({ policy }: PolicyDocument): {
  head: string[];
  cellOf(entry: PolicyEntry): string[];
} {
  const isSet = SECTIONS.some((section) =>
    Object.values(policy[section]).some(({ ssr }) => ssr !== undefined),
  );
  return {
    head: isSet ? ["SSR"] : [],
    cellOf: ({ ssr }) => (isSet ? [ssr === undefined ? "-" : ssr ? "yes" : "no"] : []),
  };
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
  return `${publicKey === undefined ? identity : describeKey(publicKey)}${demands.length > 0 ? ` (${demands.join(", ")})` : ""}`;
}

function describeKey(written: string): string {
  try {
    return isPemText(written) ? `the key ${keyFingerprint(createPublicKey(written))}` : written;
  } catch {
    return "a key that cannot be read";
  }
}

/** Says that nothing loads under an entry of the project, and which file has decided that. */
export function describeRefusal(policy: Policy, section: Section, key: string): string | undefined {
  const url = entryUrl(key, policy.baseUrl) ?? key;
  if (policy.ruleFor(url)?.deny) return "DENIED";
  if (!isRemote(url)) return undefined;
  const refusal = catchRefusal(() => {
    const pin = pinOf(judgeUrl(policy, url));
    if (pin !== undefined) policy.revocations.checkContent(url, new KnownHashes([pin]));
  });
  if (!isRefusal(refusal)) return undefined;
  const { code, layer, rule } = refusal;
  if (code === "REVOKED") return `REVOKED${layer ? ` by ${layer}` : ""}`;
  // A baseline that has no entry for a whole scope may still allow a part of it.
  const isPartly = section === "scopes" && rule === undefined;
  return layer && `${isPartly ? "LIMITED" : "DENIED"} by ${layer}`;
}

/** The signers, the denied dependencies and the revocations of one file, as tables with their headings. */
export function commonTables({
  signers = {},
  denyDependencies = [],
  revoked = [],
}: PolicyDocument): [string[], string[][]][] {
  const revocations = revoked.slice(-MOST_REVOCATIONS_SHOWN).map((item) => {
    const kind = revocationKindOf(item);
    return [kind, item[kind] as string, item.reason ?? "-"];
  });
  const unshown = revoked.length - revocations.length;
  return [
    [
      ["SIGNER", "TRUSTED AS"],
      Object.entries(signers).map(([name, signer]) => [name, describeSigner(signer)]),
    ],
    [["DENIED DEPENDENCY"], denyDependencies.map((name) => [name])],
    [
      ["REVOKED", "WHAT", "REASON"],
      [...(unshown > 0 ? [["…", `${unshown} earlier ones, which --json lists`, ""]] : []), ...revocations],
    ],
  ];
}

export function baselineLines(baseline: BaselineSource): string[] {
  const { name, integrity, sequence } = summaryOf(baseline);
  const { document, isReportOnly, restrictsUrls } = baseline;
  const facts = [
    sequence !== undefined && `release ${sequence}`,
    shortHash(integrity),
    isReportOnly && "report only",
    document.strict && "strict mode",
    document.onrevoked === "exit" && "exit on revoked code",
    ...Object.entries(document.limits ?? {}).map(([limit, value]) => `${limit} ${value}`),
  ];
  const ssr = ssrColumn(document);
  const rows = SECTIONS.flatMap((section) =>
    Object.entries(document.policy[section]).map(([key, entry]) => [
      section.slice(0, -1),
      key,
      entry.deny ? "DENIED" : describeContent(entry),
      describeDependencies(entry),
      describeSigners(entry),
      ...ssr.cellOf(entry),
      entry.sandbox || entry.isolate ? describePlace(entry.sandbox ? limitsIn(entry) : undefined) : "-",
    ]),
  );
  const tables: [string[], string[][]][] = [
    [["KIND", "URL", "CONTENT", "DEPENDENCIES", "SIGNERS", ...ssr.head, "ISOLATION"], rows],
    ...commonTables(document),
  ];
  const extent = restrictsUrls ? "It allows only the URLs that it lists." : "It restricts no URL.";
  return [
    "",
    `The baseline ${name} (${facts.filter(Boolean).join(", ")}). ${extent}`,
    ...tables.flatMap(([head, body]) => (body.length > 0 ? ["", ...table([head, ...body], "  ")] : [])),
  ];
}
