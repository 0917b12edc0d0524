// What the fields outside the entries newly allow. A rule that only moves from one file to another allows nothing.

import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf } from "../../common/url/address.js";
import { covers } from "../../confine/node-grants.js";
import { coversDependency } from "../../core/policy/denied-dependencies.js";
import {
  type Limits,
  pollIntervalOf,
  type Revocation,
  revocationKindOf,
} from "../../core/policy/document.js";
import { mapEntriesOf, pathOfEntry } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { isSharedPackage } from "../../core/policy/shared-packages.js";
import type { MissingBaseline } from "../../core/policy/source.js";
import { parseSpecifier } from "../../core/policy/specifiers.js";
import { releaseAgeOf } from "../../policy/release-age.js";
import { coversSigner, trustOf } from "./signers.js";

/** A sentence, and the keys that lead to its field. */
export type Widening = [text: string, ...path: string[]];

const HARMLESS_LIMITS = ["versionsWarning", "auditFileBytes"];
const SWITCHES = {
  net: "use the network",
  childProcess: "start processes",
  worker: "start workers",
  addons: "load native addons",
} as const;

/** A baseline that is compared by itself has no project, and a project may raise a limit past its default. */
function limitOf({ source, limits, enforced }: Policy, name: keyof Limits): number {
  if (source.file) return limits[name];
  return Math.min(...enforced.map(({ document }) => document.limits?.[name] ?? Number.POSITIVE_INFINITY));
}

function* modeWidenings(before: Policy, after: Policy): Generator<Widening> {
  if (before.strict && !after.strict)
    yield ["Strict mode is turned off, so modules may load with no pin or no signature.", "strict"];
  if (before.revocations.exits && !after.revocations.exits)
    yield ["A process that has run revoked code no longer exits.", "onrevoked"];
  const [hadAge, hasAge] = [before, after].map(({ enforced }) => releaseAgeOf(enforced));
  if (hadAge && (hasAge?.milliseconds ?? 0) < hadAge.milliseconds)
    yield [
      `"minimumReleaseAge" falls from ${hadAge.text} to ${hasAge?.text ?? "none"}, so add and upgrade take newer versions.`,
      "minimumReleaseAge",
    ];
  for (const name of Object.keys(after.limits) as (keyof Limits)[]) {
    const [had, has] = [limitOf(before, name), limitOf(after, name)];
    if (has > had && !HARMLESS_LIMITS.includes(name))
      yield [
        `"limits.${name}" rises from ${had} to ${Number.isFinite(has) ? has : "no limit"}.`,
        "limits",
        name,
      ];
  }
  if (JSON.stringify(before.document.compilerOptions) !== JSON.stringify(after.document.compilerOptions))
    yield [
      'TypeScript and JSX are compiled with other "compilerOptions", which can change what their code does.',
      "compilerOptions",
    ];
}

function* listWidenings(before: Policy, after: Policy): Generator<Widening> {
  const denied = ({ enforced }: Policy): string[] =>
    enforced.flatMap(({ document }) => document.denyDependencies ?? []);
  for (const name of new Set(denied(before))) {
    const target = parseSpecifier(name.replace(/\/$/, ""), "file:///");
    if (!denied(after).some((item) => coversDependency(item, target)))
      yield [
        `"${name}" is no longer among the dependencies that every remote module is denied.`,
        "denyDependencies",
      ];
  }
  const revoked = (policy: Policy): Revocation[] =>
    [policy, ...policy.baselines].flatMap(({ document }) => document.revoked ?? []);
  const nameOf = (item: Revocation): string => {
    const kind = revocationKindOf(item);
    return `${{ integrity: "The content", url: "The URL", key: "The key", identity: "The identity" }[kind]} ${item[kind]}`;
  };
  const kept = new Set(revoked(after).map(nameOf));
  for (const item of revoked(before)) {
    const { url, reason } = item;
    const isKept =
      kept.has(nameOf(item)) ||
      (url && isRefusal(catchRefusal(() => after.revocations.checkUrl(addressOf(url)))));
    if (!isKept)
      yield [
        `${nameOf(item)} is no longer revoked${reason ? `. Its reason was "${reason}"` : ""}.`,
        "revoked",
      ];
  }
}

function* mapWidenings({ document: old }: Policy, { document: now }: Policy): Generator<Widening> {
  const [had, has] = [old, now].map(
    (document) => new Map(mapEntriesOf(document).map((entry) => [String(pathOfEntry(entry)), entry])),
  );
  for (const [id, entry] of new Map([...(had ?? []), ...(has ?? [])])) {
    const target = has?.get(id)?.target;
    if (target === null || target === had?.get(id)?.target) continue;
    const name = `An import of "${entry.key}"${entry.scope === undefined ? "" : ` from ${entry.scope}`}`;
    const effect =
      target === undefined
        ? `is no longer ${entry.target === null ? "blocked" : "mapped, and so leads elsewhere"}`
        : `now loads ${target}`;
    yield [`${name} ${effect}.`, ...pathOfEntry(entry).map(String)];
  }
}

function* permissionWidenings(before: Policy, after: Policy): Generator<Widening> {
  const [old, now] = [before.document.permissions, after.document.permissions];
  if (old && !now) yield ['"permissions" is gone, so the program may touch anything.', "permissions"];
  if (!old || !now) return;
  for (const [field, action] of Object.entries(SWITCHES) as [keyof typeof SWITCHES, string][])
    if (now[field] && !old[field]) yield [`The program may now ${action}.`, "permissions", field];
  const absolute = (grant: string): string => (grant === "*" ? grant : after.resolvePath(grant));
  for (const field of ["read", "write"] as const)
    for (const grant of now[field] ?? [])
      if (!old[field]?.some((granted) => covers(absolute(granted), absolute(grant))))
        yield [`The program may now ${field} "${grant}".`, "permissions", field];
}

function* sharedWidenings({ document: old }: Policy, { document: now }: Policy): Generator<Widening> {
  for (const name of new Set(now.client?.shared))
    if (!isSharedPackage(name, old.client?.shared))
      yield [
        `Client modules now get the host's own instance of "${name}", with its state.`,
        "client",
        "shared",
      ];
}

/** How following `now` is weaker than following `old`, which has the same URL. */
function weaknessOf(old: MissingBaseline, now: MissingBaseline): string | undefined {
  const trusted = old.location.signers.map((name) => trustOf(old.namedBy, name));
  const isNew = (name: string): boolean =>
    !trusted.some((trust) => coversSigner(trust, trustOf(now.namedBy, name)));
  const [had, has] = [old.location, now.location];
  if (has.signers.some(isNew)) return "may now be signed by someone else";
  if ((has.threshold ?? 1) < (had.threshold ?? 1)) return "needs fewer signatures";
  if ((has.minSequence ?? 0) < (had.minSequence ?? 0)) return `may now be a release below ${had.minSequence}`;
  return pollIntervalOf(has) > pollIntervalOf(had)
    ? "is polled less often, so a revocation takes longer to arrive"
    : undefined;
}

function* publishedWidenings({ source: before }: Policy, { source: after }: Policy): Generator<Widening> {
  for (const old of before.missingBaselines ?? []) {
    const { url } = old.location;
    const same = (after.missingBaselines ?? []).filter(
      ({ location }) => addressOf(location.url) === addressOf(url),
    );
    const weaknesses = same.map((now) => weaknessOf(old, now));
    if (weaknesses.every(Boolean))
      yield [`The baseline ${url} ${weaknesses[0] ?? "no longer applies"}.`, "baseline"];
  }
}

export function settingWidenings(before: Policy, after: Policy): Widening[] {
  const kinds = [
    modeWidenings,
    listWidenings,
    mapWidenings,
    permissionWidenings,
    sharedWidenings,
    publishedWidenings,
  ];
  return kinds.flatMap((kind) => [...kind(before, after)]);
}
