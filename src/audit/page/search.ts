import { redactUrl } from "../../common/messages/redact.js";
import {
  anyOf,
  type Hash,
  hasContent,
  hashesInText,
  hasSigner,
  isWeakHash,
  type Match,
  parseHash,
  wordsIn,
} from "../lookup.js";
import { hasAdmittedContent, OUTCOMES, type Run, spanOf, tooOldToCompare } from "../sightings.js";
import { type RequestRow, type Row, TRUST_LABELS } from "./data.js";

export interface Found {
  /** A row that matches through a run's labels has only that run's sightings. */
  rows: Row[];
  requests: RequestRow[];
  /** Why these may not be all, in sentences. */
  doubts: string[];
  /** The query names whole hashes and no label, so it cannot have missed through its spelling. */
  isExact: boolean;
}

const textOf = (...fields: unknown[]): string => fields.flat().join(" ").toLowerCase().replaceAll("%5e", "^");

/** A record names only the first importer of its module. The others list it among their imports. */
function textsOf(rows: Row[]): string[] {
  const importers = new Map<string, Set<string>>();
  for (const { links } of rows)
    for (const [from, to] of links) importers.set(to, (importers.get(to) ?? new Set<string>()).add(from));
  return rows.map((row) => textOfRow(row, [...(importers.get(row.url) ?? [])]));
}

function textOfRow(row: Row, importers: string[]): string {
  const {
    url,
    parent,
    otherParents,
    reason,
    signer,
    signatures = [],
    integrity,
    sha256,
    sha512,
    prelinked,
  } = row;
  const signed = signatures.flatMap((signature) => Object.values(signature));
  const hashes = [integrity, integrity && parseHash(integrity)?.hex, sha256, sha512, prelinked];
  const about = [
    TRUST_LABELS[row.trust],
    row.outcome !== "allowed" && OUTCOMES[row.outcome],
    row.grants && `isolated ${row.grants}`,
    row.sandbox && `sandboxed ${row.sandbox}`,
    row.violations,
  ];
  return textOf(url, parent, otherParents, importers, reason, signer, signed, hashes, about.filter(Boolean));
}

/** The ways in which a log may spell a word. It has no URL's secret, and has URLs in their normal form. */
function spellingsOf(word: string): string[] {
  const url = /^https?:/i.test(word) ? URL.parse(word)?.href : undefined;
  const forms = [word, url ?? word, word.replace(/…$/, "")];
  // A token may be typed with no URL before it.
  return [...new Set(forms.map((form) => textOf(redactUrl(`?${redactUrl(form)}`).slice(1))))];
}

/** A whole hash means what it does to the command, and not a denial that quotes it. A key's fingerprint looks alike. */
function hasHash(row: Row, hashes: Hash[]): Match {
  return anyOf(
    hashes.flatMap((hash) => [
      hasContent(row, [hash]),
      hash.algorithm === "sha256" && hasSigner(row, `sha256:${hash.hex}`),
    ]),
  );
}

/** Finds the rows that have each word of a query, in their own fields or in the labels of a run. */
export class Search {
  readonly #rows: Row[];
  readonly #requests: RequestRow[];
  readonly #runTexts: string[];
  #rowTexts: string[] | undefined;

  constructor(rows: Row[], requests: RequestRow[], runs: Run[]) {
    this.#rows = rows;
    this.#requests = requests;
    this.#runTexts = runs.map(({ id, labels }) =>
      textOf(
        `run=${id}`,
        Object.entries(labels).map((label) => label.join("=")),
      ),
    );
  }

  find(query: string): Found {
    const hashes = hashesInText(query);
    // A hash is often pasted with a file's name or half a sentence. Beside it, only a label narrows the search.
    const typed =
      hashes.length > 0
        ? wordsIn(query).filter((word) => /^[a-z][\w.-]*=[^=]/i.test(word) && !parseHash(word))
        : query.split(/\s+/).filter(Boolean);
    const words = typed.map(spellingsOf);
    if (hashes.length + words.length === 0)
      return { rows: this.#rows, requests: this.#requests, doubts: [], isExact: false };
    const has = (text: string, spellings: string[]): boolean =>
      spellings.some((spelling) => text.includes(spelling));
    const inRuns = words.map((word) => this.#runTexts.map((text) => has(text, word)));
    const isInSomeRun = inRuns.map((matches) => matches.includes(true));
    if (words.length > 0) this.#rowTexts ??= textsOf(this.#rows);
    const rows = this.#rows.flatMap((row, index) => {
      if (hashes.length > 0 && !hasHash(row, hashes)) return [];
      const lacked = [...words.keys()].filter(
        (at) => !has(this.#rowTexts?.[index] as string, words[at] as string[]),
      );
      if (lacked.length === 0) return row;
      if (!lacked.every((at) => isInSomeRun[at])) return [];
      const seen = row.seen.filter((_, at) =>
        lacked.every((word) => inRuns[word]?.[row.seen[at - (at % 2)] as number]),
      );
      return seen.length > 0 ? { ...row, seen, count: seen.length / 2, ...spanOf(seen) } : [];
    });
    const requests = this.#requests.filter(
      ({ url, by, reason, isDenied }) =>
        hashes.length === 0 &&
        words.every((word) => has(textOf(url, by, reason, "request", isDenied ? "denied" : "allowed"), word)),
    );
    return { rows, requests, doubts: this.#doubtsAbout(query, hashes), isExact: words.length === 0 };
  }

  #doubtsAbout(query: string, hashes: Hash[]): string[] {
    if (hashes.length === 0 && wordsIn(query).some(isWeakHash))
      return ["No record has an MD5 or a SHA-1. Search for the SHA-256, SHA-384 or SHA-512 of the file."];
    const isPartOfHash = hashes.length === 0 && /^\s*[\da-f]{8,}\s*$/i.test(query);
    const cannotSay = (row: Row): boolean =>
      isPartOfHash ? row.sha256 === undefined : hasHash(row, hashes) === undefined;
    const records = this.#rows
      .filter((row) => hasAdmittedContent(row) && cannotSay(row))
      .reduce((sum, { count }) => sum + count, 0);
    return records > 0 ? [tooOldToCompare(records)] : [];
  }
}
