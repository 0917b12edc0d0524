import { redactUrl } from "../../common/messages/redact.js";
import { anyOf, type Hash, hasContent, hasSigner, isWeakHash, type Match, parseHash } from "../lookup.js";
import { hasAdmittedContent, OUTCOMES, type Run, spanOf, tooOldToCompare } from "../sightings.js";
import { type RequestRow, type Row, TRUST_LABELS } from "./data.js";

export interface Found {
  /** A row that matches through a run's labels has only that run's sightings. */
  rows: Row[];
  requests: RequestRow[];
  /** Why these may not be all, in sentences. */
  doubts: string[];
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
function hasHash(row: Row, hash: Hash): Match {
  return anyOf([
    hasContent(row, [hash]),
    hash.algorithm === "sha256" && hasSigner(row, `sha256:${hash.hex}`),
  ]);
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
    const all = query.split(/\s+/).filter(Boolean);
    // sha256sum prints a file's name after its hash, and that need not be in the URL.
    const typed = /^\s*[\da-f]{64,128} [ *]\S/i.test(query) ? all.slice(0, 1) : all;
    const words = typed.map(spellingsOf);
    if (words.length === 0) return { rows: this.#rows, requests: this.#requests, doubts: [] };
    const has = (text: string, spellings: string[]): boolean =>
      spellings.some((spelling) => text.includes(spelling));
    const hashes = typed.map(parseHash);
    const inRuns = words.map((word) => this.#runTexts.map((text) => has(text, word)));
    const isInSomeRun = inRuns.map((matches) => matches.includes(true));
    this.#rowTexts ??= textsOf(this.#rows);
    const rows = this.#rows.flatMap((row, index) => {
      const lacked = [...hashes.entries()].flatMap(([at, hash]) =>
        (hash ? hasHash(row, hash) : has(this.#rowTexts?.[index] as string, words[at] as string[])) ? [] : at,
      );
      if (lacked.length === 0) return row;
      if (!lacked.every((at) => isInSomeRun[at])) return [];
      const seen = row.seen.filter((_, at) =>
        lacked.every((word) => inRuns[word]?.[row.seen[at - (at % 2)] as number]),
      );
      return seen.length > 0 ? { ...row, seen, count: seen.length / 2, ...spanOf(seen) } : [];
    });
    const requests = this.#requests.filter(({ url, by, reason, isDenied }) =>
      words.every((word) => has(textOf(url, by, reason, "request", isDenied ? "denied" : "allowed"), word)),
    );
    return { rows, requests, doubts: typed.flatMap((word) => this.#doubtsAbout(word)) };
  }

  #doubtsAbout(word: string): string[] {
    if (isWeakHash(word))
      return ["No record has an MD5 or a SHA-1. Search for the SHA-256, SHA-384 or SHA-512 of the file."];
    const hash = parseHash(word);
    const isPart = !hash && /^[\da-f]{8,}$/i.test(word);
    if (!hash && !isPart) return [];
    const cannotSay = (row: Row): boolean =>
      hash ? hasHash(row, hash) === undefined : row.sha256 === undefined;
    const records = this.#rows
      .filter((row) => hasAdmittedContent(row) && cannotSay(row))
      .reduce((sum, { count }) => sum + count, 0);
    return records > 0 ? [tooOldToCompare(records)] : [];
  }
}
