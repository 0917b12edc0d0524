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
  /** It is the last record that was pruned, as the note of that quotes it. */
  isPruneNote?: true;
}

export const RECORD_START = '{"level":"';
const FIELDS = new Set(Object.keys(schema.properties));
/** Some collectors drop a field that is null. */
const NULLABLE = ["prev", "parent", "code", "rule", "integrity", "signer", "source", "policy"];
/** Where a collector that parses a line may keep it as it was. */
const RAW_LINE_KEYS = ["log", "message", "MESSAGE"];
const DEEPEST = 16;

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

/** How many records a text seems to hold, at any depth of quoting, whether they can be read or not. */
export function countTraces(text: string): number {
  return text.match(/\\*"decision\\*"\s*[:,]/g)?.length ?? 0;
}

/** The records in one line: bare, after a prefix such as a time or a container's name, or anywhere in JSON. */
export function findRecords(line: string, depth = 0): Found[] {
  if (!line.includes("decision")) return [];
  const text = line.trim();
  const record = parseRecord(text);
  if (record) return [{ record, text }];
  for (const json of jsonWithin(text)) {
    const value = parseJson(json);
    if (value === undefined) continue;
    const found = findInValue(value, depth + 1, json);
    return json.startsWith(NOTE_START) ? found.map((each) => ({ ...each, isPruneNote: true })) : found;
  }
  return [];
}

function* jsonWithin(text: string): Generator<string> {
  yield text;
  // One member of a document that is printed on many lines.
  if (text.startsWith('"')) yield text.replace(/^"[^"\\]*"\s*:\s*/, "").replace(/,$/, "");
  const start = text.indexOf('{"');
  // Fluent Bit's own format is `tag: [time, {…}]`.
  if (start >= 0) yield text.slice(start).replace(/[\],]$/, "");
  // A torn line, or a program's unfinished one, runs into the record after it.
  const last = text.lastIndexOf(RECORD_START);
  if (last > start) yield text.slice(last);
}

/** `json` is the text of `value`, where that is all of a line. */
function findInValue(value: unknown, depth: number, json?: string): Found[] {
  if (depth > DEEPEST) return [];
  if (typeof value === "string") return value.split("\n").flatMap((line) => findRecords(line, depth));
  if (Array.isArray(value))
    return value.some((item) => item?.key === "decision")
      ? findInValue(fromOtlp({ kvlistValue: { values: value } }, depth), depth + 1)
      : value.flatMap((item) => findInValue(item, depth + 1));
  if (!isRecord(value)) return [];
  if (typeof value.decision !== "string" || value.seq === undefined)
    // A message of extmod's can quote a specifier, which a remote module chooses.
    return value.name === "extmod" ? [] : findInValue(Object.values(value), depth);
  const raw = RAW_LINE_KEYS.flatMap((key) => findInValue(value[key], depth + 1));
  return raw.length > 0 ? raw : fromFields(value, json);
}

function fromFields(fields: Record<string, unknown>, json: string | undefined): Found[] {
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
