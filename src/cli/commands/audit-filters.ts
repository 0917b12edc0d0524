import { existsSync } from "node:fs";
import {
  anyOf,
  type Hash,
  hasContent,
  hashesInText,
  hasSigner,
  type Identified,
  isWeakHash,
  type Match,
  parseHash,
} from "../../audit/lookup.js";
import type { AuditRecord } from "../../audit/record.js";
import { DAY_MS } from "../../common/async/timers.js";
import { readUserFile } from "../../common/files/text-file.js";
import { usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { didYouMean } from "../../common/messages/suggest.js";
import { hrefOf, looksRemote } from "../../common/url/address.js";
import { Content } from "../../core/content.js";
import { parseFingerprint } from "../../core/policy/revocations.js";
import { keyFingerprint, readPublicKey } from "../../core/signatures/keys.js";
import { ERROR_CODES } from "../../errors.js";
import { parseMoment } from "./audit-input.js";

/** Which records count at all. */
export interface Filters {
  denied?: boolean;
  violations?: boolean;
  url?: string;
  since?: string;
  until?: string;
  run?: string;
  code?: string;
  label?: string[];
}

/** Which content is asked about. */
export interface Question {
  integrity?: string[];
  signer?: string;
}

/** The flags as they were typed, with no secret. */
export function flagsText(flags: Filters & Question): string {
  const { denied, violations, url, since, until, run, code, label, integrity, signer } = flags;
  return Object.entries({
    denied,
    violations,
    url: url && redactUrl(url),
    since,
    until,
    run,
    code,
    label,
    integrity,
    signer,
  })
    .flatMap(([name, given]) =>
      [given ?? []].flat().map((value) => (value === true ? `--${name}` : `--${name} ${value}`)),
    )
    .join(" ");
}

function urlTest(pattern: string): (url: string) => boolean {
  const normalised = looksRemote(pattern) && !pattern.includes("*") ? (hrefOf(pattern) ?? pattern) : pattern;
  // A log has no URL's secret, and may come from a Node that escaped the caret.
  const parts = normalised.replace(/%5e/gi, "^").split("*").map(redactUrl);
  return (written) => {
    const text = written.replace(/%5e/gi, "^");
    let from = 0;
    return parts.every((part) => {
      const at = text.indexOf(part, from);
      from = at + part.length;
      return at >= 0;
    });
  };
}

function timeTest({ since, until }: Filters): ((record: AuditRecord) => boolean) | undefined {
  if (since === undefined && until === undefined) return undefined;
  const start = since === undefined ? Number.NEGATIVE_INFINITY : parseMoment(since, "--since");
  const wholeDay = /^\d{4}-\d\d-\d\d$/.test(until?.trim() ?? "") ? DAY_MS - 1 : 0;
  const end = until === undefined ? Number.POSITIVE_INFINITY : parseMoment(until, "--until") + wholeDay;
  if (start > end)
    throw usageProblem(
      `--since ${since} is later than --until ${until}, so no record could match. Swap them.`,
    );
  return ({ time, repeats }) => Date.parse(time) >= start && Date.parse(repeats?.first ?? time) <= end;
}

function parseLabel(text: string): [string, string] {
  const [key, value] = text.split(/=(.*)/s);
  if (!key || value === undefined)
    throw usageProblem(`--label takes KEY=VALUE, as in service=checkout, not "${text}".`);
  return [key, value];
}

export function filterOf(filters: Filters): (record: AuditRecord) => boolean {
  const { denied, violations, url, run, code } = filters;
  const isInTime = timeTest(filters);
  const hasUrl = url === undefined ? undefined : urlTest(url);
  const labels = (filters.label ?? []).map(parseLabel);
  const wantedCode = ERROR_CODES.find((known) => known === code?.toUpperCase());
  if (code !== undefined && !wantedCode)
    throw usageProblem(`There is no error code ${code}.${didYouMean(code, ERROR_CODES)}`);
  // Two values for one key are alternatives.
  const hasLabel = (record: AuditRecord, wanted: string): boolean =>
    labels.some(([key, value]) => key === wanted && record.labels?.[key] === value);
  return (record) =>
    (!denied || record.decision === "deny") &&
    (!violations || record.violations !== undefined) &&
    (wantedCode === undefined ||
      record.code === wantedCode ||
      record.violations?.some((violation) => violation.code === wantedCode) === true) &&
    (run === undefined || record.run.startsWith(run)) &&
    (labels.length === 0 || labels.every(([key]) => hasLabel(record, key))) &&
    (hasUrl === undefined || hasUrl(record.url)) &&
    (isInTime === undefined || isInTime(record));
}

/** The hashes of each content that a word names. A file gives all three, so even the oldest record can be compared. */
function contentsIn(word: string): Hash[][] {
  if (!parseHash(word) && existsSync(word)) {
    const content = new Content(readUserFile(word, "the file"));
    return [
      (["sha256", "sha384", "sha512"] as const).flatMap(
        (algorithm) => parseHash(content.hex(algorithm)) ?? [],
      ),
    ];
  }
  // It may be a pin with several hashes, or a line of sha256sum's.
  const hashes = hashesInText(word);
  if (hashes.length > 0) return hashes.map((hash) => [hash]);
  throw usageProblem(
    isWeakHash(word)
      ? "No record has an MD5 or a SHA-1. Give --integrity the SHA-256, SHA-384 or SHA-512, or the file itself."
      : `--integrity takes a whole SHA-256, SHA-384 or SHA-512, in hex or as SRI, or a file with the content. "${word}" is none of those.`,
  );
}

/** A key's fingerprint, or else the name or the identity as it was typed. */
export function signerIn(word: string): string {
  if (/\.(?:pub|pem|key)$/i.test(word)) return keyFingerprint(readPublicKey(word, readUserFile));
  if (/^sha256[:-]/i.test(word) && !parseFingerprint(word))
    throw usageProblem(
      `"${word}" is not a whole fingerprint, which is sha256: and 64 hex digits. --signer also takes a .pub file.`,
    );
  return (/^(?:sha256[:-]|[\da-f]{64}$)/i.test(word) && parseFingerprint(word)) || word;
}

export type Test = (found: Identified) => Match;

/** Undefined when nothing is asked. */
export function questionOf({ integrity, signer }: Question): Test | undefined {
  if (integrity === undefined && signer === undefined) return undefined;
  const contents = integrity?.flatMap(contentsIn);
  const wanted = signer === undefined ? undefined : signerIn(signer.trim());
  return (found) => {
    const isContent = contents === undefined || anyOf(contents.map((hashes) => hasContent(found, hashes)));
    const isSigner = wanted === undefined || hasSigner(found, wanted);
    return isContent !== false && isSigner !== false && isContent && isSigner;
  };
}
