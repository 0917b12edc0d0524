import type { ContentSource, NewRecord, RecordKind, ReportedViolation, Signature } from "../audit/record.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Refusal } from "../common/messages/refusal.js";
import { Content } from "../core/content.js";
import { toDenial, type Violation } from "../core/graph.js";
import type { Module } from "../core/module.js";
import { decidingKey } from "../core/policy/rule.js";
import type { Denial } from "../errors.js";
import type { HeldBaseline } from "../sources/published-baseline.js";
import type { UsedRelease } from "../sources/release/choice.js";
import type { FoundMap } from "../sources/source-maps.js";

export function allowRecord(
  url: string,
  parent: string | undefined,
  rule: string | undefined,
  reason: string,
  kind: RecordKind,
): NewRecord {
  return {
    url: redactUrl(url),
    parent: parent === undefined ? null : redactUrl(parent),
    decision: "allow",
    code: null,
    reason,
    rule: rule === undefined ? null : redactUrl(rule),
    integrity: null,
    signer: null,
    source: null,
    kind,
  };
}

export function denyRecord(
  { url, code, reason, hint, chain, status, found, baseline }: Denial,
  { rule, sequence, content }: Refusal,
): NewRecord {
  return {
    url,
    parent: chain.at(-2) ?? null,
    decision: "deny",
    code,
    reason,
    rule: rule === undefined ? null : redactUrl(rule),
    integrity: found?.startsWith("sha") ? found : (content?.integrity ?? null),
    sha256: content?.sha256,
    sha512: content?.sha512,
    signer: null,
    source: null,
    hint,
    chain,
    status,
    sequence,
    baseline,
  };
}

/**
 * Lists what report-only baselines would have denied, each on the record of its URL. A URL that has its record
 * already gets a further one, unless `known` has the same violation.
 */
export function addViolations(
  records: NewRecord[],
  reported: (Pick<Violation, "refusal"> & Partial<Violation>)[],
  requester: string | undefined,
  known: Set<string>,
): NewRecord[] {
  if (reported.length === 0) return records;
  const byUrl = new Map(records.toReversed().map((record) => [record.url, record]));
  for (const { refusal, from } of reported) {
    const { layer, code, url, reason, rule } = refusal;
    const violation: ReportedViolation = {
      baseline: layer as string,
      code,
      url,
      reason,
      rule: rule && redactUrl(rule),
    };
    let record = byUrl.get(url);
    if (!record && known.has(reason)) continue;
    // An isolated module can request endless URLs, and each request has its own record anyway.
    if (record?.kind !== "fetch") known.add(reason);
    if (!record) {
      const parent = from?.module.url ?? requester;
      record = {
        ...allowRecord(url, parent, undefined, 'let through by "reportOnly"', "module"),
        kind: undefined,
      };
      byUrl.set(url, record);
      records.push(record);
    }
    record.violations = [...(record.violations ?? []), violation];
  }
  return records;
}

export function releaseRecord({ scope, manifest, source }: UsedRelease): NewRecord {
  const { sequence, expires } = manifest.release;
  const reason = `release ${sequence}, which expires on ${new Date(expires).toISOString()}`;
  const record = {
    ...allowRecord(scope.manifestUrl, undefined, scope.rule, reason, "release"),
    source,
    sequence,
  };
  noteSignatures(record, manifest.signatures);
  return record;
}

export function baselineRecord(
  { source: { name, bytes }, manifest }: HeldBaseline,
  source: ContentSource,
): NewRecord {
  const { sequence, expires } = manifest.release;
  const reason = `the baseline of release ${sequence}, which expires on ${new Date(expires).toISOString()}`;
  const { digest: integrity, otherHashes } = new Content(bytes as Uint8Array);
  const record = {
    ...allowRecord(name, undefined, undefined, reason, "baseline"),
    integrity,
    ...otherHashes,
    source,
    sequence,
  };
  noteSignatures(record, manifest.signatures);
  return record;
}

export function refusedBaselineRecord(url: string, refusal: Refusal): NewRecord {
  const record = denyRecord(toDenial({ refusal }, undefined), { ...refusal, rule: undefined });
  return { ...record, url, chain: [url], kind: "baseline" };
}

export function sourceMapRecord({ url }: Module, map: FoundMap): NewRecord {
  if ("refusal" in map) return { ...denyRecord(toDenial(map, url), map.refusal), kind: "sourcemap" };
  const rule = decidingKey(map.hop.rule, "integrity");
  const record = allowRecord(map.hop.url, url, rule, "a source map, which never runs", "sourcemap");
  return { ...record, integrity: map.content.digest, ...map.content.otherHashes };
}

export function noteSignatures(record: NewRecord, signatures: Signature[]): void {
  record.signer = (signatures[0] as Signature).signer;
  record.signatures = signatures;
}
