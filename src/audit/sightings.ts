// Answers "did this run, where, and when?". The command and the page both get their answer here.

import { count } from "../common/messages/printable.js";
import { namesWasm } from "../common/url/file-names.js";
import type { Identified } from "./lookup.js";
import type { NewRecord } from "./record.js";

/** What became of the thing that a record is about. The most serious comes first. */
export const OUTCOMES = {
  ran: "ran",
  revoked: "was already loaded when it was revoked",
  ended: "ran until its sandbox was ended for a fault",
  bundled: "was bundled for a browser or by a build",
  read: "was only read",
  denied: "was denied",
  allowed: "was allowed",
};
export type Outcome = keyof typeof OUTCOMES;

/** One process or thread. */
export interface Run {
  id: string;
  labels: Record<string, string>;
}

/** The records that say the same of one URL. */
export interface Subject extends Identified {
  url: string;
  outcome: Outcome;
  /** Two numbers for each record: the index of its run, and its time. */
  seen: number[];
}

export interface Group {
  /** One for each key. */
  values: string[];
  outcome: Outcome;
  runs: Set<Run>;
  first: number;
  last: number;
}

export interface Change {
  time: number;
  integrity: string;
  outcome: Outcome;
  run: Run;
}

const UNKNOWN = "(unknown)";
/** Stands for a time that cannot be read. It is later than any date. */
export const NO_TIME = Number.MAX_SAFE_INTEGER;

export function outcomeOf({
  decision,
  kind = "module",
  integrity,
  loaded,
  json,
  build,
  url,
}: NewRecord): Outcome {
  if (kind === "sandbox") return "ended";
  if (decision === "deny") return loaded ? "revoked" : "denied";
  // A redirect, a built-in, a package or a release manifest.
  if (integrity === null) return "allowed";
  if (kind === "asset" && namesWasm(url)) return "ran";
  if (json || (kind !== "module" && kind !== "local" && kind !== "client")) return "read";
  return kind === "client" || build ? "bundled" : "ran";
}

export function hasAdmittedContent({ outcome }: Subject): boolean {
  return outcome === "ran" || outcome === "bundled" || outcome === "read";
}

export function timeText(time: number): string {
  return time < NO_TIME ? new Date(time).toISOString() : "an unreadable time";
}

/** The first and the last time in `seen`. */
export function spanOf(seen: number[]): { first: string; last: string } {
  let [first, last] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (let at = 1; at < seen.length; at += 2) {
    first = Math.min(first, seen[at] as number);
    last = Math.max(last, seen[at] as number);
  }
  return { first: timeText(first), last: timeText(last) };
}

export function labelOf({ id, labels }: Run, key: string): string {
  if (key === "run") return id;
  return Object.hasOwn(labels, key) ? (labels[key] as string) : UNKNOWN;
}

export function nameOfRun({ id, labels: { service, host } }: Run): string {
  return `run ${id}${service === undefined ? "" : ` of ${service}`}${host === undefined ? "" : ` on ${host}`}`;
}

const isSubjectKey = (key: string): key is "url" | "integrity" | "signer" =>
  ["url", "integrity", "signer"].includes(key);

/** Groups by outcome, and by each key: `url`, `integrity`, `signer`, `run` or a label. The earliest of each outcome comes first. */
export function groupBy(keys: string[], subjects: Subject[], runs: Run[]): Group[] {
  const groups = new Map<string, Group>();
  // For each run, the group that it had under the same values of the subject.
  const byOwnValues = new Map<string, Group[]>();
  for (const subject of subjects) {
    const { outcome, seen } = subject;
    const own = JSON.stringify([outcome, keys.filter(isSubjectKey).map((key) => subject[key])]);
    const known = byOwnValues.get(own) ?? [];
    byOwnValues.set(own, known);
    for (let at = 0; at < seen.length; at += 2) {
      const [index, time] = [seen[at] as number, seen[at + 1] as number];
      let group = known[index];
      if (!group) {
        const run = runs[index] as Run;
        const values = keys.map((key) => (isSubjectKey(key) ? (subject[key] ?? "-") : labelOf(run, key)));
        const name = JSON.stringify([outcome, values]);
        group = groups.get(name) ?? { values, outcome, runs: new Set(), first: time, last: time };
        groups.set(name, group);
        group.runs.add(run);
        known[index] = group;
      }
      if (time < group.first) group.first = time;
      if (time > group.last) group.last = time;
    }
  }
  const order = Object.keys(OUTCOMES);
  return [...groups.values()].sort(
    (a, b) => order.indexOf(a.outcome) - order.indexOf(b.outcome) || a.first - b.first,
  );
}

export function labelValues(runs: Iterable<Run>, key: string): string[] {
  return [...new Set([...runs].map((run) => labelOf(run, key)))].sort();
}

/** As in "3 runs of 2 services". Older records do not name their service. */
export function countRuns(runs: Run[] | Set<Run>): string {
  const all = [...runs];
  const services = labelValues(all, "service");
  const named = services.filter((service) => service !== UNKNOWN).length;
  if (named === 0) return count(all.length, "run");
  return `${count(all.length, "run")} of ${named < services.length ? "at least " : ""}${count(named, "service")}`;
}

/** As a table has it. */
export const outcomeText = (outcome: Outcome): string => OUTCOMES[outcome].replace(/^was /, "");

/** What records say of redirects and built-ins would only hide the rows that matter. */
export function mostTelling<T extends Subject>(subjects: T[]): T[] {
  const ofContent = subjects.filter(({ outcome }) => outcome !== "allowed");
  return ofContent.length > 0 ? ofContent : subjects;
}

/** The answer in sentences. `isCertain` says that the question is exact, and that nothing is known to be missing from the input. */
export function answerFor(what: string, subjects: Subject[], runs: Run[], isCertain: boolean): string[] {
  const groups = groupBy([], subjects.some(hasAdmittedContent) ? mostTelling(subjects) : subjects, runs);
  const sentences = groups.map(
    (group) =>
      `${what} ${OUTCOMES[group.outcome]} in ${countRuns(group.runs)}, first at ${timeText(group.first)} and last at ${timeText(group.last)}.`,
  );
  const has = (wanted: Outcome): boolean => groups.some(({ outcome }) => outcome === wanted);
  if (has("ran") || has("revoked") || has("ended") || has("allowed")) return sentences;
  const found = groups.length > 0 ? "No record shows that it ran." : "No record matches.";
  if (!isCertain) return [...sentences, `${found} It may have run all the same, for the reasons below.`];
  return [
    ...sentences,
    `${found} ${has("bundled") ? "These logs do not show where the bundle ran." : "It never ran in the runs that these logs cover, unless the end of a run is missing."}`,
  ];
}

/** For each URL that was admitted with more than one content: each time that it differed from the time before. */
export function changesOf(subjects: Subject[], runs: Run[]): Map<string, Change[]> {
  const byUrl = new Map<string, Subject[]>();
  for (const subject of subjects.filter(hasAdmittedContent))
    if (!byUrl.get(subject.url)?.push(subject)) byUrl.set(subject.url, [subject]);
  const changes = new Map<string, Change[]>();
  for (const [url, versions] of byUrl) {
    if (versions.every(({ integrity }) => integrity === versions[0]?.integrity)) continue;
    const all: Change[] = [];
    for (const { seen, integrity, outcome } of versions)
      for (let at = 0; at < seen.length; at += 2)
        all.push({
          run: runs[seen[at] as number] as Run,
          time: seen[at + 1] as number,
          integrity: integrity as string,
          outcome,
        });
    all.sort((a, b) => a.time - b.time);
    changes.set(
      url,
      all.filter(({ integrity }, index) => integrity !== all[index - 1]?.integrity),
    );
  }
  return changes;
}

/** For an answer in which some records could not be compared with the question. */
export function tooOldToCompare(records: number): string {
  return `${count(records, "record")} cannot be compared. A record from an older extmod has only the SHA-384 of its content, and only the name of its signer. A prelinked module that the store lacked has only its SHA-384 too. Ask again with the SHA-384, which "extmod sbom" and sha384sum give, or with that name.`;
}
