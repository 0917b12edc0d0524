// Finds the audit records in a line as a container runtime, a collector or pino has passed it on.

import { validate } from "generated:audit-record-validator";
import schema from "../../schemas/audit-record.schema.json";
import { isRecord } from "../common/json/json.js";
import { printable } from "../common/messages/printable.js";
import { levelOf } from "./pino-entry.js";
import { NOTE_START } from "./prune-note.js";
import type { AuditRecord } from "./record.js";

export interface Found {
  record: AuditRecord;
  /** The line that was hashed. It is rebuilt from the fields where a collector has parsed it. */
  text: string;
  /** It comes from a note that `audit prune` left, and is the last record that was pruned. */
  isPruneNote?: true;
}

/** What one line holds. */
export interface Findings {
  found: Found[];
  /** Set when some of it was a record that cannot be read. It is `damaged` if that was whole, or was a denial. */
  unread?: "torn" | "damaged";
}

const RECORD_START = '{"level":"';
const FIELDS = new Set(Object.keys(schema.properties));
/** Some collectors drop a field that is null. */
const NULLABLE = ["prev", "parent", "code", "rule", "integrity", "signer", "source", "policy"];
/** Where a collector that parses a line may keep it as it was. */
const RAW_LINE_KEYS = ["log", "message", "MESSAGE"];
const DEEPEST = 16;
/** Any number of objects may seem to start in a line, and each try reads to the end of the line. */
const MOST_FAILED_TRIES = 8;
/** A key that few other logs have, however it is quoted: a collector escapes quotes, and CSV doubles them. */
const RECORD_KEY =
  /"(seq|prev|strict|policy|decision|rule|integrity|signer|sha256|sha512|pinned|imports|hint|chain)[\\"]{1,16}:(?! )/g;
const DENIAL = /decision[\\"]{1,16}:[\\"]{0,16}deny|"chain[\\"]{1,16}:\[/;

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** A line exactly as extmod wrote it. Nearly every line is one, so this does nothing more. */
export function parseRecord(text: string): AuditRecord | undefined {
  const value = text.startsWith(RECORD_START) ? parseJson(text) : undefined;
  return validate(value) && !("decidedAt" in (value as object)) ? (value as AuditRecord) : undefined;
}

/** The records in one line: bare, among other text such as a time or a container's name, or anywhere in JSON. */
export function findRecords(line: string): Findings {
  const findings: Findings = { found: [] };
  searchText(line, findings, 0);
  return findings;
}

function searchText(line: string, findings: Findings, depth: number): void {
  const text = line.trim();
  if (!text.includes('"') || searchJson(text, findings, depth)) return;
  // One member of a document that is printed on many lines.
  if (
    text.startsWith('"') &&
    searchJson(text.replace(/^"[^"\\]*"\s*:\s*/, "").replace(/,$/, ""), findings, depth)
  )
    return;
  let rest = "";
  let from = 0;
  for (let at = text.indexOf('{"'), failed = 0; at >= 0; ) {
    const end = endOfObject(text, at);
    if (searchJson(text.slice(at, end), findings, depth)) {
      rest += text.slice(from, at);
      from = end;
    } else if (++failed > MOST_FAILED_TRIES) break;
    // A torn line, or a program's unfinished one, runs into the record after it.
    at = text.indexOf(failed > MOST_FAILED_TRIES / 2 ? RECORD_START : '{"', Math.max(from, at + 1));
  }
  noteFragment(rest + text.slice(from), findings);
}

/** Where the JSON object that starts at `start` would end. */
function endOfObject(text: string, start: number): number {
  let open = 0;
  let isInString = false;
  for (let at = start; at < text.length; at++) {
    const mark = text[at];
    if (mark === "\\") at++;
    else if (mark === '"') isInString = !isInString;
    else if (!isInString && mark === "{") open++;
    else if (!isInString && mark === "}" && --open === 0) return at + 1;
  }
  return text.length;
}

/** For text that is not JSON. Any part of a record may be all that is left of it. */
function noteFragment(text: string, findings: Findings): void {
  const keys = new Set([...text.matchAll(RECORD_KEY)].map(([, key]) => key));
  if (keys.size < 2 && !text.includes(RECORD_START)) return;
  const isWhole =
    keys.has("seq") && keys.has("prev") && keys.has("signer") && /\}[^{:]{0,200}$/.test(text.slice(-201));
  if (isWhole || DENIAL.test(text)) findings.unread = "damaged";
  else findings.unread ??= "torn";
}

/** Gives false when the text is not JSON. */
function searchJson(json: string, findings: Findings, depth: number): boolean {
  const value = parseJson(json);
  if (value === undefined) return false;
  const before = findings.found.length;
  searchValue(value, findings, depth + 1, json);
  if (json.startsWith(NOTE_START)) for (const found of findings.found.slice(before)) found.isPruneNote = true;
  return true;
}

/** `json` is the text of `value`, where that is at hand. */
function searchValue(value: unknown, findings: Findings, depth: number, json?: string): void {
  if (depth > DEEPEST) noteFragment(typeof value === "string" ? value : (json ?? safeJson(value)), findings);
  else if (typeof value === "string") for (const line of value.split("\n")) searchText(line, findings, depth);
  else if (Array.isArray(value) && value.some((item) => item?.key === "decision"))
    searchValue(fromOtlp({ kvlistValue: { values: value } }, depth), findings, depth + 1);
  else if (Array.isArray(value)) for (const item of value) searchValue(item, findings, depth + 1);
  else if (isRecord(value)) searchObject(value, findings, depth, json);
}

/** JSON that is nested thousands deep overflows the stack, and is no record's. */
function safeJson(value: unknown): string {
  try {
    return JSON.stringify(value) ?? "";
  } catch {
    return "";
  }
}

function searchObject(
  value: Record<string, unknown>,
  findings: Findings,
  depth: number,
  json?: string,
): void {
  const looksLikeRecord = ["run", "seq", "prev", "decision"].filter((key) => key in value).length >= 3;
  if (!looksLikeRecord) {
    // A message of extmod's can quote a specifier, which a remote module chooses.
    if (value.name !== "extmod" || typeof value.msg !== "string")
      searchValue(Object.values(value), findings, depth);
    return;
  }
  const raw: Findings = { found: [] };
  for (const key of RAW_LINE_KEYS) if (raw.found.length === 0) searchValue(value[key], raw, depth + 1);
  const found = raw.found.length > 0 ? raw.found : fromFields(value, json);
  if (found.length === 0) findings.unread = "damaged";
  for (const each of found) findings.found.push(each);
}

function fromFields(fields: Record<string, unknown>, json: string | undefined): Found[] {
  // Only what is not as extmod wrote it is rebuilt, so that a field which was added to a line still breaks its chain.
  const isAsWritten =
    json !== undefined &&
    (json.startsWith(RECORD_START) || Object.keys(fields).every((key) => FIELDS.has(key)));
  if (isAsWritten && !("decidedAt" in fields) && validate(fields))
    return [{ record: fields as unknown as AuditRecord, text: json }];
  const own = Object.entries(fields).filter(([key]) => FIELDS.has(key) && key !== "level" && key !== "time");
  const record = {
    level: levelOf(fields as unknown as AuditRecord),
    time: fields.decidedAt ?? fields.time,
    ...Object.fromEntries([...own, ...NULLABLE.filter((key) => !(key in fields)).map((key) => [key, null])]),
  };
  return validate(record) ? [{ record: record as AuditRecord, text: printable(JSON.stringify(record)) }] : [];
}

/** An `AnyValue` of OTLP's JSON, in which a transport for OpenTelemetry sends each field. One with no value is null. */
function fromOtlp(value: unknown, depth: number): unknown {
  if (!isRecord(value) || depth > DEEPEST) return null;
  const { stringValue, boolValue, intValue = value.doubleValue, arrayValue, kvlistValue } = value;
  const list = arrayValue ?? kvlistValue;
  if (!isRecord(list)) return stringValue ?? boolValue ?? (intValue === undefined ? null : Number(intValue));
  const items: { key?: string; value?: unknown }[] = Array.isArray(list.values) ? list.values : [];
  return arrayValue
    ? items.map((item) => fromOtlp(item, depth + 1))
    : Object.fromEntries(items.map((item) => [String(item?.key), fromOtlp(item?.value, depth + 1)]));
}
