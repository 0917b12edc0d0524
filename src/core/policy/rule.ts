import type { CompartmentField, PolicyEntry, Section } from "./document.js";

export interface Match {
  /** The key as it is written. */
  key: string;
  section: Section;
  entry: PolicyEntry;
  /** The name of the layer that has the entry, unless that is the project's own policy. */
  layer?: string;
  /** Another key of the same URL, whose entry is joined to this one, and a field on which the two disagree. */
  twin?: string;
  conflict?: string;
}

/** An entry that puts a module in a compartment, with the field by which it does. */
export interface Isolating {
  match: Match;
  field: CompartmentField;
}

/** What the policy says of one URL: each field from the nearest entry that sets it. */
export interface Rule extends PolicyEntry {
  /** The entries that match, nearest first. Never empty. */
  matches: Match[];
  /** The isolated and sandboxed resources on its path, with another query. A server may send their code for this URL too. */
  isolatedAlike?: Isolating[];
  /** Its scope has `"integrity": "release"`. The rule's own `integrity` is then `true`. */
  isPinnedByRelease?: boolean;
  /** Only in a dry run that has dropped the demand for a pin or a signature, which a run will make. */
  isVerifiedLater?: boolean;
}

export function entrySetting(rule: Rule, field: keyof PolicyEntry): Match | undefined {
  return rule.matches.find(({ entry }) => (field === "deny" ? entry.deny : entry[field] !== undefined));
}

/** The key of the entry that sets `field`, or else of the nearest entry. */
export function decidingKey(rule: Rule, field: keyof PolicyEntry): string {
  const nearest = rule.matches[0] as Match;
  return (rule.matches.length === 1 ? nearest : (entrySetting(rule, field) ?? nearest)).key;
}

export function endsReleases(before: Rule, after: Rule): boolean {
  return before.releases === true && !after.releases;
}

/** Whether `after` takes no signature that `before` would refuse. */
export function keepsSignatures(before: Rule, after: Rule): boolean {
  const { signers, threshold = 1 } = before;
  if (!signers) return true;
  const keepsSigners = after.signers?.every((name) => signers.includes(name)) === true;
  return keepsSigners && (after.threshold ?? 1) >= threshold;
}
