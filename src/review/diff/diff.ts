// Compares two policies. Whenever the new one admits something that the old one denied, some change widens. The
// reverse does not hold: where that cannot be told from the files, a change counts as a widening.

import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote } from "../../common/url/address.js";
import { DEFAULT_SANDBOX_LIMITS, SECTIONS } from "../../core/policy/document.js";
import type { LayerSource } from "../../core/policy/layer.js";
import type { Policy } from "../../core/policy/policy.js";
import { planRoute } from "../../core/policy/route.js";
import { signatureDemands } from "../../core/policy/signature-demands.js";
import { allSources, type BaselineSource, type PolicySource } from "../../core/policy/source.js";
import { openPolicy } from "../../policy/open.js";
import type { Change } from "./change.js";
import { entryWidenings, type Terms } from "./entries.js";
import { mirrorWidenings } from "./mirrors.js";
import { type Place, placesIn } from "./places.js";
import { limitGains, sandboxAt } from "./sandboxes.js";
import { settingWidenings } from "./settings.js";
import { describeTrust, formerNames, trustOf } from "./signers.js";

/** Each old baseline with the new one at the same path, or else with one that is new, since a file may have moved. */
function pairBaselines(
  before: PolicySource,
  after: PolicySource,
): [BaselineSource, BaselineSource | undefined][] {
  const unpaired = new Set(after.baselines);
  const take = (fits: (now: BaselineSource) => boolean): BaselineSource | undefined => {
    const found = [...unpaired].find(fits);
    if (found) unpaired.delete(found);
    return found;
  };
  const placeOf = ({ folder }: PolicySource, { name }: BaselineSource): string => path.relative(folder, name);
  const olds = before.baselines ?? [];
  const same = olds.map((old) =>
    take((now) => now.name === old.name || placeOf(after, now) === placeOf(before, old)),
  );
  return olds.map((old, index) => [old, same[index] ?? take(() => true)]);
}

/** The checks that come before a request, in their order. A URL that gets further has met a demand. */
const STAGES = ["NOT_ALLOWED", "UNPINNED", "UNSIGNED", undefined];
const HAS_SIGNER = "now has a signer, so it may load once it is signed";

function stageOf(policy: Policy, url: string): number {
  const result = catchRefusal(() => signatureDemands(policy, planRoute(policy, url).hops));
  return STAGES.indexOf(isRefusal(result) ? result.code : undefined);
}

/**
 * A new pin or signer narrows a project's own entry, and admits a module all the same where that was demanded.
 * Likewise a new sandbox can raise the limits of one that only a baseline demanded.
 */
function metDemandFinder(before: PolicySource, after: PolicySource, strict: boolean): Terms["otherGain"] {
  const under = (source: PolicySource, baselines: BaselineSource[]): Policy => {
    const document = { ...source.document, strict, revoked: undefined };
    const kept = baselines.map((each) => ({
      ...each,
      document: { ...each.document, strict: false, revoked: undefined },
    }));
    return openPolicy({ document, folder: after.folder, baselines: kept });
  };
  const old = under(before, before.baselines ?? []);
  const now = under(after, [...(before.baselines ?? []), ...(after.baselines ?? [])]);
  const followed = (before.missingBaselines ?? []).map(({ location }) => location.url);
  const unread = after.missingBaselines?.find(({ location }) => !followed.includes(location.url));
  // A baseline that is not read may demand a sandbox, which has the default limits until the project sets others.
  const unknownSandbox = followed.length > 0 ? DEFAULT_SANDBOX_LIMITS : undefined;
  return ({ url }) => {
    const [raised] =
      isRemote(url) && old.ruleFor(url)
        ? limitGains(sandboxAt(old, url, false) ?? unknownSandbox, sandboxAt(now, url, false))
        : [];
    if (raised) return raised;
    const [had, has] = isRemote(url) ? [stageOf(old, url), stageOf(now, url)] : [0, 0];
    if (has <= had)
      return unread && STAGES[had] === "UNSIGNED"
        ? `may now get the signer that it needs from the baseline ${unread.location.url}`
        : undefined;
    if (STAGES[had] === "UNPINNED") return "now has the pin that it needs, so that content may load";
    return STAGES[had] === "UNSIGNED" ? HAS_SIGNER : "may now be requested";
  };
}

/** A signer that keeps its name and trusts someone else, if an entry or a published baseline names it. */
function signerWidenings(before: LayerSource, after: LayerSource): Change[] {
  const former = formerNames(before, after);
  const { policy, baseline, signers = {} } = after.document;
  const lists = [
    ...SECTIONS.flatMap((section) => Object.values(policy[section])),
    typeof baseline === "object" ? baseline : {},
  ];
  const used = new Set(lists.flatMap((entry: { signers?: string[] }) => entry.signers ?? []));
  return Object.keys(signers)
    .filter(
      (name) => used.has(name) && !former.has(name) && Object.hasOwn(before.document.signers ?? {}, name),
    )
    .map((name) => {
      const [had, has] = [describeTrust(trustOf(before, name)), describeTrust(trustOf(after, name))];
      const change = had === has ? "takes signatures that it refused" : `is now ${has}, where it was ${had}`;
      return { widens: true, text: `The signer "${name}" ${change}.`, layer: after, path: ["signers", name] };
    });
}

/** For a strict baseline with no project: what a project has pinned, and had no signer for, may now load. */
function firstSigners(old: BaselineSource, now: BaselineSource, places: Place[]): Change[] {
  if (!old.document.strict || old.isReportOnly) return [];
  const [had, has] = [old, now].map(({ document }) => openPolicy({ document, folder: now.folder }));
  const gained = places.filter(({ url }) => has?.ruleFor(url)?.signers && !had?.ruleFor(url)?.signers);
  const subjects = new Set(gained.map(({ subject }) => subject));
  return [...subjects].map((subject) => ({
    widens: true,
    subject,
    text: HAS_SIGNER,
    layer: now,
    path: ["policy"],
  }));
}

function baselineWidenings(
  old: BaselineSource,
  now: BaselineSource | undefined,
  top: LayerSource,
  places: Place[],
): Change[] {
  const say = (effect: string, ...keys: string[]): Change[] => [
    { widens: true, text: `The baseline ${shortPath(old.name)} ${effect}.`, layer: now ?? top, path: keys },
  ];
  if (!now) return say("no longer applies", "baseline");
  if (old.isReportOnly) return [];
  if (now.isReportOnly) return say("now only reports what it denied", "reportOnly");
  if (!old.restrictsUrls) return signerWidenings(old, now);
  if (!now.restrictsUrls) return say("no longer restricts any URL", "policy");
  const terms = { isBaseline: true, isStrict: false, hasBaselines: false };
  return [...signerWidenings(old, now), ...entryWidenings(old, now, places, terms)];
}

/** The fields and entries of one file that differ, where no widening has been found. */
function otherChanges(before: LayerSource, after: LayerSource, widenings: Change[]): Change[] {
  const covered = new Set(
    widenings.flatMap(({ path: keys }) => [String(keys), keys[0] === "policy" ? "" : keys[0]]),
  );
  const compare = (old: object, now: object, keys: string[], noun: string): Change[] => {
    const [had, has] = [new Map(Object.entries(old)), new Map(Object.entries(now))];
    return [...new Set([...had.keys(), ...has.keys()])]
      .filter((key) => !isDeepStrictEqual(had.get(key), has.get(key)) && !covered.has(String([...keys, key])))
      .map((key) => ({
        widens: false,
        subject: `The ${noun} "${key}"`,
        text: had.get(key) === undefined ? "is new" : has.get(key) === undefined ? "is gone" : "has changed",
        layer: after,
        path: [...keys, key],
      }));
  };
  const [old, now] = [before.document, after.document];
  const fieldsOf = ({ policy, ...fields }: typeof old): object => ({ ...fields, onerror: policy.onerror });
  return [
    ...compare(fieldsOf(old), fieldsOf(now), [], "field"),
    ...SECTIONS.flatMap((section) =>
      compare(old.policy[section], now.policy[section], ["policy", section], section.slice(0, -1)),
    ),
  ];
}

export function diffPolicies(before: PolicySource, after: PolicySource): Change[] {
  const [old, now] = [openPolicy(before), openPolicy(after)];
  const top = after.file ? after : (after.baselines?.[0] ?? after);
  const places = placesIn([...allSources(before), ...allSources(after)], after.folder);
  // A published baseline is not read here, and may demand all that strict mode does.
  const isPublished = (before.missingBaselines ?? []).length > 0;
  const isStrict = (old.strict && now.strict) || isPublished;
  const terms: Terms = {
    isBaseline: false,
    isStrict: (old.strict && now.strict) || old.layers.slice(1).some(({ isolates }) => isolates),
    hasBaselines: isPublished || old.layers.length > 1,
    otherGain: metDemandFinder(before, after, isStrict),
  };
  const pairs = pairBaselines(before, after);
  const holderOf = (field: string): LayerSource =>
    pairs.find(([had, has]) => has && field in had.document && !(field in before.document))?.[1] ?? top;
  const widenings: Change[] = [
    ...[...settingWidenings(old, now), ...mirrorWidenings(old, now, places)].map(([text, ...keys]) => ({
      widens: true,
      text,
      layer: holderOf(keys[0] ?? ""),
      path: keys,
    })),
    ...signerWidenings(before, after),
    ...entryWidenings(before, after, places, terms),
    ...pairs.flatMap(([had, has]) => (has && !after.file ? firstSigners(had, has, places) : [])),
    ...pairs.flatMap(([had, has]) =>
      baselineWidenings(had, has, top, placesIn([had, has ?? had], (has ?? had).folder)),
    ),
  ];
  const files: [LayerSource, LayerSource | undefined][] = [[before, after], ...pairs];
  const others = files.flatMap(([had, has]) =>
    has
      ? otherChanges(
          had,
          has,
          widenings.filter(({ layer }) => layer === has),
        )
      : [],
  );
  return [...widenings, ...others];
}
