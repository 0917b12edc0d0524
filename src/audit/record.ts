import { hash } from "node:crypto";

export type RecordKind =
  | "module"
  | "client"
  | "source"
  | "redirect"
  | "builtin"
  | "package"
  | "local"
  | "sourcemap"
  | "release"
  | "baseline"
  | "fetch";
export type ContentSource = "network" | "cache" | "revalidated" | "stale";

/** Who made one signature. `signer` is the policy's name, and all after `key` is what a certificate says. */
export interface Signature {
  signer: string;
  /** The fingerprint of a public key. */
  key?: string;
  identity?: string;
  issuer?: string;
  repository?: string;
  ref?: string;
  commit?: string;
  runner?: string;
}

/** What the gate says of one decision. schemas/audit-record.schema.json describes each field. */
export interface NewRecord {
  url: string;
  parent: string | null;
  decision: "allow" | "deny";
  code: string | null;
  reason: string;
  rule: string | null;
  integrity: string | null;
  signer: string | null;
  source: ContentSource | null;
  kind?: RecordKind;
  pinned?: boolean;
  dynamic?: boolean;
  imports?: string[];
  redirect?: string;
  wouldDeny?: string;
  hint?: string;
  chain?: string[];
  status?: number;
  signatures?: Signature[];
  sequence?: number;
  prelinked?: string;
  isolated?: true;
  grants?: Record<"globals" | "env" | "fetch", string[]>;
  baseline?: string;
  violations?: ReportedViolation[];
  loaded?: true;
}

/** What a report-only baseline would have denied. */
export interface ReportedViolation {
  baseline: string;
  code: string;
  url: string;
  reason: string;
  rule?: string;
}

/** One baseline that was in force. */
export interface BaselineInForce {
  name: string;
  integrity: string;
  sequence?: number;
  reportOnly?: true;
}

export interface AuditRecord extends NewRecord {
  v: 1;
  time: string;
  run: string;
  seq: number;
  prev: string | null;
  strict: boolean;
  policy: string | null;
  overrides?: string[];
  baselines?: BaselineInForce[];
  lost?: number;
  shortened?: string[];
}

/** The `prev` of the record that follows `line`. */
export function hashLine(line: string): string {
  return hash("sha256", line);
}
