import { hash } from "node:crypto";

export type RecordKind =
  | "module"
  | "client"
  | "source"
  | "asset"
  | "redirect"
  | "builtin"
  | "package"
  | "local"
  | "sourcemap"
  | "release"
  | "baseline"
  | "fetch"
  | "sandbox";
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

/** The content's hashes besides the SHA-384 in `integrity`, in hex, as advisories and SBOMs give them. */
export interface OtherHashes {
  sha256?: string;
  sha512?: string;
}

/** What the gate says of one decision. schemas/audit-record.schema.json describes each field. */
export interface NewRecord extends OtherHashes {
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
  ssr?: true;
  isolated?: true;
  grants?: Record<"globals" | "env" | "fetch", string[]>;
  sandbox?: { timeout: number; memoryMb: number };
  baseline?: string;
  violations?: ReportedViolation[];
  loaded?: true;
  json?: true;
  build?: true;
  /** Set on a record that stands for polls which found nothing new. */
  repeats?: { count: number; first: string; last: string };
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

/** One line of the audit log. */
export interface AuditRecord extends NewRecord {
  v: 1;
  level?: string;
  time: string;
  run: string;
  seq: number;
  prev: string | null;
  strict: boolean;
  policy: string | null;
  overrides?: string[];
  baselines?: BaselineInForce[];
  labels?: Record<string, string>;
  lost?: number;
  shortened?: string[];
}

/** The `prev` of the record that follows `line`. */
export function hashLine(line: string): string {
  return hash("sha256", line);
}
