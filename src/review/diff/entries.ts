// What the entries of one file newly allow. It compares the rules that the core finds, so inheritance counts too.

import { describeGrants, describePlace } from "../../audit/grants.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf, isRemote, withoutQuery } from "../../common/url/address.js";
import { strongestHashes } from "../../core/content.js";
import type { LayerSource } from "../../core/policy/layer.js";
import type { Policy } from "../../core/policy/policy.js";
import { pinOf } from "../../core/policy/route.js";
import { entrySetting, type Rule } from "../../core/policy/rule.js";
import { signatureDemands } from "../../core/policy/signature-demands.js";
import { openPolicy } from "../../policy/open.js";
import { hostKeysOf } from "../isolation/host-names.js";
import { ownCompartmentOf } from "../isolation/layout.js";
import type { Change } from "./change.js";
import type { Place } from "./places.js";
import { rightsGained, type Standing, ssrGains } from "./rights.js";
import { sandboxAt } from "./sandboxes.js";
import { formerNames, withFormerNames } from "./signers.js";

export interface Terms {
  isBaseline: boolean;
  /** A pin or a listed built-in then admits what a looser entry does not. */
  isStrict: boolean;
  /** A baseline may demand a signature, and this file says where that is. */
  hasBaselines: boolean;
  /** What else a place has gained, under all files together. */
  otherGain?(place: Place): string | undefined;
}

const MOST_NAMED = 20;

function describeNew({ policy, url, rule }: Standing, { isBaseline }: Terms): string {
  if (rule.redirect !== undefined) return `may now be imported, and loads ${rule.redirect}`;
  const content =
    pinOf({ rule }) !== undefined
      ? "with its pinned content"
      : rule.integrity === false || (policy.strict && !rule.isPinnedByRelease)
        ? "once it has a pin"
        : rule.releases
          ? "from each signed release"
          : `with any content${rule.signers ? " that is signed" : ""}`;
  const hosts = hostKeysOf(policy, url, rule.dependencies).map(([, target]) => target.url);
  const imports = rule.dependencies === true ? "anything" : [...new Set(hosts)].join(", ");
  const grants = ownCompartmentOf(policy, url)?.grants;
  return [
    `${isBaseline ? "is now allowed" : "may now load"} ${content}`,
    ...(grants
      ? [`runs ${describePlace(sandboxAt(policy, url, isBaseline))} with ${describeGrants(grants)}`]
      : []),
    ...(imports ? [`may import ${imports}`] : []),
    ...ssrGains(undefined, rule, isBaseline),
  ].join(", and ");
}

function takesOtherContent(old: string, now: string): boolean {
  const [had, has] = [strongestHashes(old), strongestHashes(now)];
  return had.algorithm !== has.algorithm || has.digests.some((digest) => !had.digests.includes(digest));
}

function pinGain(old: Rule, now: Rule, { isBaseline }: Terms): string | false {
  const [had, has] = [pinOf({ rule: old }), pinOf({ rule: now })];
  if (has !== undefined)
    return had === undefined
      ? old.integrity === false && "has a new pin, so that content may load"
      : takesOtherContent(had, has) && "is pinned to other content";
  // Another pin can meet the demand for one: the project's, or that of a redirect's target.
  const isMetElsewhere = isBaseline || now.redirect !== undefined;
  const wasHeld = had !== undefined || (old.integrity === false && now.integrity !== false);
  return (
    isMetElsewhere &&
    wasHeld &&
    (now.integrity === false || now.redirect !== undefined) &&
    "is no longer held to its own pin"
  );
}

/** A `threshold` or `releases` with no signer, which nothing can meet. */
function isUnmeetable({ policy, url, rule }: Standing): boolean {
  return (
    isRemote(url) && isRefusal(catchRefusal(() => signatureDemands(policy, [{ url: addressOf(url), rule }])))
  );
}

/** The changes to which bytes load, and to how they are read. */
function contentGains({ rule: old }: Standing, { rule: now }: Standing, terms: Terms): string[] {
  const differs = (field: keyof Rule): boolean => JSON.stringify(old[field]) !== JSON.stringify(now[field]);
  const format = now.format === undefined ? "whatever its name or its server says" : `"${now.format}"`;
  const isInOtherRelease =
    entrySetting(old, "releases")?.key !== entrySetting(now, "releases")?.key || !old.releases;
  const mayNeedSignature = old.signers !== undefined || terms.hasBaselines;
  const readingField = (["charset", "compilerOptions"] as const).find(differs);
  return [
    pinGain(old, now, terms),
    differs("redirect") &&
      (now.redirect === undefined
        ? "no longer redirects, and loads its own content"
        : `now loads ${now.redirect}`),
    differs("format") &&
      now.format !== "data" &&
      (old.format === "data" || old.format === "json"
        ? `was only data, and is now read as ${format}, which may run`
        : `is now read as ${format}`),
    readingField !== undefined &&
      `is read with another "${readingField}", which can change what its code does`,
    differs("base") && `resolves its relative imports against ${now.base ?? "its own URL"}`,
    differs("prelinked") &&
      now.prelinked !== undefined &&
      `runs from a new prelinked graph, ${now.prelinked}, which extmod validate can check`,
    now.releases && isInOtherRelease && "now loads from signed releases that it did not follow",
    differs("bundle") && mayNeedSignature && "takes its signatures from another bundle",
  ].filter((gain) => typeof gain === "string");
}

function gainsAt(before: Policy, after: Policy, place: Place, terms: Terms): string[] {
  const { url } = place;
  // A local file with no rule loads as usual.
  const [old, now] = [before, after].map(
    (policy) => policy.ruleFor(url) ?? (isRemote(url) ? undefined : { matches: [] }),
  );
  if (!now || now.deny) return place.isBundle && old?.deny && !now ? ["is no longer denied"] : [];
  const standing = { policy: after, url, rule: now, isBaseline: terms.isBaseline };
  if (old?.deny)
    return [
      isRemote(url) ? `is no longer denied: it ${describeNew(standing, terms)}` : "is no longer denied",
    ];
  if (!old) return [describeNew(standing, terms)];
  const former = { policy: before, url, rule: old, isBaseline: terms.isBaseline };
  if (isUnmeetable(former)) return isUnmeetable(standing) ? [] : [describeNew(standing, terms)];
  const gains = [
    ...contentGains(former, standing, terms),
    ...rightsGained(former, standing, MOST_NAMED),
    ...ssrGains(old, now, terms.isBaseline),
  ];
  const other = gains.length === 0 ? terms.otherGain?.(place) : undefined;
  return other ? [other] : gains;
}

/** One file by itself. Both versions get one folder, so that a relative key means the same in each. */
function alone({ document }: LayerSource, folder: string, strict: boolean): Policy {
  const entries = { ...document, strict, revoked: undefined, denyDependencies: undefined };
  return openPolicy({ document: entries, folder });
}

export function entryWidenings(
  before: LayerSource,
  after: LayerSource,
  places: Place[],
  terms: Terms,
): Change[] {
  const document = withFormerNames(after.document, formerNames(before, after));
  const old = alone(before, after.folder, terms.isStrict);
  const now = alone({ ...after, document }, after.folder, terms.isStrict);
  const changes: Change[] = [];
  /** For each gain: the scopes and the resources of which it has been said. */
  const said = new Map<string, { prefixes: string[]; urls: Set<string> }>();
  for (const place of places) {
    const { url, subject, prefix } = place;
    for (const text of gainsAt(old, now, place, terms)) {
      const { prefixes, urls } = said.get(text) ?? { prefixes: [], urls: new Set<string>() };
      if (prefixes.some((wider) => url.startsWith(wider)) || urls.has(withoutQuery(url))) continue;
      said.set(text, { prefixes, urls: urls.add(url) });
      if (prefix) prefixes.push(prefix);
      const [match] = (now.ruleFor(url) ?? old.ruleFor(url))?.matches ?? [];
      changes.push({
        widens: true,
        subject,
        text,
        layer: after,
        path: match ? ["policy", match.section, match.key] : ["policy"],
      });
    }
  }
  return changes;
}
