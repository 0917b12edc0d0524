import { existsSync } from "node:fs";
import {
  anyOf,
  type Hash,
  hasContent,
  hasSigner,
  type Identified,
  isWeakHash,
  type Match,
  parseHash,
} from "../../audit/lookup.js";
import type { AuditRecord } from "../../audit/record.js";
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

const DAY_MS = 24 * 60 * 60 * 1000;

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

/** A file gives every hash, so even the oldest record can be compared with it. */
function hashesIn(word: string): Hash[] {
  const hash = parseHash(word);
  if (hash) return [hash];
  if (existsSync(word)) {
    const content = new Content(readUserFile(word, "the file"));
    return (["sha256", "sha384", "sha512"] as const).flatMap(
      (algorithm) => parseHash(content.hex(algorithm)) ?? [],
    );
  }
  throw usageProblem(
    isWeakHash(word)
      ? "No record has an MD5 or a SHA-1. Give --integrity the SHA-256, SHA-384 or SHA-512, or the file itself."
      : `--integrity takes a whole SHA-256, SHA-384 or SHA-512, in hex or as SRI, or a file with the content. "${word}" is none of those.`,
  );
}

function signerIn(word: string): string {
  if (/\.(?:pub|pem)$/i.test(word)) return keyFingerprint(readPublicKey(word, readUserFile));
  if (/^sha256[:-]/i.test(word) && !parseFingerprint(word))
    throw usageProblem(
      `"${word}" is not a whole fingerprint, which is sha256: and 64 hex digits. --signer also takes a .pub file.`,
    );
  return (/^(?:sha256[:-]|[\da-f]{64}$)/i.test(word) && parseFingerprint(word)) || word;
}

/** Undefined when nothing is asked. */
export function questionOf({ integrity, signer }: Question): ((found: Identified) => Match) | undefined {
  if (integrity === undefined && signer === undefined) return undefined;
  // A pin may list several hashes, with spaces between.
  const contents = integrity
    ?.flatMap((word) => (existsSync(word) ? [word] : word.trim().split(/\s+(?=sha)/i)))
    .map(hashesIn);
  const wanted = signer === undefined ? undefined : signerIn(signer.trim());
  return (found) => {
    const isContent = contents === undefined || anyOf(contents.map((hashes) => hasContent(found, hashes)));
    const isSigner = wanted === undefined || hasSigner(found, wanted);
    return isContent !== false && isSigner !== false && isContent && isSigner;
  };
}
