// Two changes that touch different keys can still add up to more than either side allowed. `policy diff` decides
// what a widening is. This file only chooses what it compares.

import { isDeepStrictEqual } from "node:util";
import { isRemote, withoutQuery } from "../../common/url/address.js";
import { FROM_RELEASE, isPin, type PolicyEntry, SECTIONS } from "../../core/policy/document.js";
import type { Change } from "../diff/change.js";
import { placesIn } from "../diff/places.js";
import { sandboxAt } from "../diff/sandboxes.js";
import { ownCompartmentOf } from "../isolation/layout.js";
import { type Conflict, PAIRS, type Side } from "./sides.js";
import {
  type AnyDocument,
  isProject,
  type Version,
  type Versions,
  versionOf,
  wideningsBetween,
} from "./version.js";

/** These decide nothing about what may be imported. */
const UNRELATED_SETTINGS = ["permissions", "onrevoked", "client"];
/** A name only leads to a URL, which is judged by its own rule. */
const IMPORT_MAP = ["imports", "importScopes"];
const ACCEPT = "If that is meant, keep both changes. Otherwise keep one side.";

const sentenceOf = ({ subject, text }: Change): string => (subject ? `${subject} ${text}.` : text);

/** A setting that one side loosens, such as strict mode, would also apply to whatever the other side newly allows. */
function settingConflicts(versions: Versions): Conflict[] {
  const { document, file } = versions.merged;
  const [fromTheirs = [], fromOurs = []] = PAIRS.map(([side]) =>
    wideningsBetween(versions[side].document, document, file).filter(
      ({ path }) => !UNRELATED_SETTINGS.includes(path[0] ?? ""),
    ),
  );
  const brought = { ours: fromOurs, theirs: fromTheirs };
  return PAIRS.flatMap(([side, other]) => {
    const [example] = brought[other];
    if (!example) return [];
    return brought[side]
      .filter(({ subject, path }) => !subject && !IMPORT_MAP.includes(path[0] ?? ""))
      .map(({ text, path }) => ({
        message: `Together the two sides may allow what neither does. From ${side}: ${text} From ${other}: ${sentenceOf(example)} ${ACCEPT}`,
        paths: [path.slice(0, 2)],
      }));
  });
}

/** All that a version says of a URL, as one entry. Undefined when it has no rule for it. */
function flatRule({ policy }: Version, url: string, isBaseline: boolean): PolicyEntry | undefined {
  const rule = policy.ruleFor(url);
  if (!rule && !isRemote(url)) return {};
  // A deny on a path is meant for its queries too, even where no scope would allow them.
  if (!rule) return policy.ruleFor(withoutQuery(url))?.deny ? { deny: true } : undefined;
  const { matches: _matches, isolatedAlike: _alike, isPinnedByRelease, ...fields } = rule;
  const grants = isRemote(url) ? ownCompartmentOf(policy, url)?.grants : undefined;
  const limits = grants && sandboxAt(policy, url, isBaseline);
  const confined = limits
    ? { isolate: undefined, sandbox: { ...grants, ...limits } }
    : { isolate: grants, sandbox: undefined };
  return { ...fields, ...confined, integrity: isPinnedByRelease ? FROM_RELEASE : fields.integrity };
}

/** The base, with the changes to entries that both sides have made. Neither side can have overlooked those. */
function agreedOf({ base, ours, theirs }: Versions): Version {
  const document = structuredClone(base.policy.document);
  for (const section of SECTIONS) {
    const entries = document.policy[section];
    const [own = {}, other = {}] = [ours, theirs].map(({ policy }) => policy.document.policy[section]);
    for (const key of Object.keys({ ...entries, ...own })) {
      const [first, second] = [own[key], other[key]];
      if (!first && !second) delete entries[key];
      if (!first || !second) continue;
      for (const field of Object.keys({ ...entries[key], ...first }) as (keyof PolicyEntry)[])
        if (isDeepStrictEqual(first[field], second[field]))
          entries[key] = { ...entries[key], [field]: first[field] };
    }
  }
  return versionOf(document, base.file);
}

/** The rules that the versions give one URL. */
class Comparison {
  readonly #versions: Versions;
  readonly #url: string;
  readonly #rules: Record<Side | "agreed" | "merged", PolicyEntry | undefined>;

  constructor(versions: Versions, agreed: Version, url: string) {
    this.#versions = versions;
    this.#url = url;
    const isBaseline = !isProject(versions.merged.document);
    const [ours, theirs, merged] = [versions.ours, versions.theirs, versions.merged].map((each) =>
      flatRule(each, url, isBaseline),
    );
    this.#rules = { ours, theirs, merged, agreed: flatRule(agreed, url, isBaseline) };
  }

  /** The end of a sentence about the URL, if the merged rule is too wide. */
  flaw(): string | undefined {
    const { merged } = this.#rules;
    if (!merged || merged.deny) return undefined;
    return this.#undone("ours") ?? this.#undone("theirs") ?? this.#beyondBoth();
  }

  #beyondBoth(): string | undefined {
    const { merged } = this.#rules;
    if (PAIRS.some(([side]) => isDeepStrictEqual(this.#rules[side], merged))) return undefined;
    const [overOurs, overTheirs] = PAIRS.map(([side]) => this.#gain(this.#rules[side], merged, side));
    return (
      overOurs &&
      overTheirs &&
      `would get more than either side gives it. Compared with ours, it ${overOurs}. Compared with theirs, it ${overTheirs}`
    );
  }

  /** A restriction that `side` has added, and that an entry of the other side overrides. */
  #undone(side: Side): string | undefined {
    const { [side]: own, agreed, merged = {} } = this.#rules;
    const undoes = (gain: string): string => `would lose a restriction that ${side} adds: it ${gain}`;
    if (!own || own.deny) {
      const wasAllowed = own ? !agreed?.deny : agreed && !agreed.deny && agreed.integrity !== false;
      return wasAllowed ? undoes("may load") : undefined;
    }
    for (const field of Object.keys({ ...agreed, ...own }) as (keyof PolicyEntry)[]) {
      const value = own[field];
      if (isDeepStrictEqual(value, agreed?.[field]) || isDeepStrictEqual(value, merged[field])) continue;
      // A pin meets the demand for one, and `true` restricts nothing.
      if (field === "integrity" && value === false && isPin(merged)) continue;
      if (field === "dependencies" && value === true) continue;
      const kept = { ...merged, [field]: value };
      const restricts = !agreed || this.#gain(kept, { ...merged, [field]: agreed[field] });
      const gain = restricts && this.#gain(kept, merged);
      if (gain) return undoes(gain);
    }
    return undefined;
  }

  /** The first thing that the URL gains from one rule to another. `before` has the settings of `from`. */
  #gain(
    before: PolicyEntry | undefined,
    after: PolicyEntry | undefined,
    from: Side | "merged" = "merged",
  ): string | undefined {
    const holding = ({ document }: Version, entry: PolicyEntry | undefined): AnyDocument => ({
      ...document,
      revoked: undefined,
      policy: { scopes: {}, resources: entry ? { [this.#url]: entry } : {} },
    });
    const { [from]: old, merged } = this.#versions;
    const changes = wideningsBetween(holding(old, before), holding(merged, after), merged.file);
    return changes.find(({ subject }) => subject)?.text;
  }
}

/** The entries from which any version takes the rule for a URL. */
function entryPathsAt({ ours, theirs, merged }: Versions, url: string): string[][] {
  return [ours, theirs, merged].flatMap(({ policy }) => {
    const { matches = [], isolatedAlike = [] } = policy.ruleFor(url) ?? {};
    return [...matches, ...isolatedAlike.map(({ match }) => match)].map(({ section, key }) => [
      "policy",
      section,
      key,
    ]);
  });
}

function entryConflicts(versions: Versions): Conflict[] {
  const { base, ours, theirs, merged } = versions;
  if ([ours, theirs].some(({ document }) => isDeepStrictEqual(document.policy, base.document.policy)))
    return [];
  const agreed = agreedOf(versions);
  const sources = [base, ours, theirs].map(({ policy }) => policy.source);
  return placesIn(sources, merged.policy.source.folder).flatMap(({ url, subject }) => {
    const flaw = new Comparison(versions, agreed, url).flaw();
    return flaw ? [{ message: `${subject} ${flaw}. ${ACCEPT}`, paths: entryPathsAt(versions, url) }] : [];
  });
}

export function wideningConflicts(versions: Versions): Conflict[] {
  return [...settingConflicts(versions), ...entryConflicts(versions)];
}
