import type { Decision, RecordKind } from "../audit/record.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Refusal } from "../common/messages/refusal.js";
import type { Denial } from "../errors.js";
import { type Hop, lastOf, pinOf } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import type { Edge, GraphNode } from "./graph.js";
import type { Module } from "./module.js";

const KINDS: Record<GraphNode["realm"], RecordKind> = {
  server: "module",
  any: "module",
  client: "client",
  proxy: "client",
  source: "source",
};

export function allowRecord(
  url: string,
  parent: string | undefined,
  rule: string | undefined,
  reason: string,
  kind: RecordKind,
): Decision {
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
  { url, code, reason, hint, chain, status, found }: Denial,
  { rule }: Refusal,
): Decision {
  return {
    url,
    parent: chain.at(-2) ?? null,
    decision: "deny",
    code,
    reason,
    rule: rule === undefined ? null : redactUrl(rule),
    integrity: found?.startsWith("sha") ? found : null,
    signer: null,
    source: null,
    hint,
    chain,
    status,
  };
}

export function redirectRecords({ hops }: Module, parent: string | undefined): Decision[] {
  return hops.slice(0, -1).map(({ url, rule }, index) => ({
    ...allowRecord(
      url,
      parent,
      decidingKey(rule, "redirect"),
      rule.redirect === undefined ? "redirected by the server" : "redirected by the policy",
      "redirect",
    ),
    redirect: redactUrl((hops[index + 1] as Hop).url),
  }));
}

/** `isNew` is false when a module that is already admitted gets a new version because an import of its changed. */
export function moduleRecord(
  module: Module,
  node: GraphNode,
  parent: string | undefined,
  isNew: boolean,
): Decision {
  const { hops, signer } = module;
  const pinned = hops.find(pinOf);
  const trust = pinned
    ? signer
      ? "pinned and signed"
      : "pinned"
    : signer
      ? "signed"
      : "allowed with no pin";
  const record = allowRecord(
    module.url,
    parent,
    decidingKey((pinned ?? lastOf(hops)).rule, "integrity"),
    trust,
    KINDS[node.realm],
  );
  record.integrity = module.content.digest;
  record.signer = signer ?? null;
  record.source = isNew ? module.source : "cache";
  record.pinned = pinned !== undefined;
  const imports = new Set<string>();
  for (const edge of node.edges) if (edge.node) imports.add(edge.node.module.shownUrl);
  record.imports = [...imports];
  if (isNew && module.replacesLock !== undefined) {
    record.code = record.wouldDeny = "LOCK_MISMATCH";
    record.reason += `; the lock entry ${module.replacesLock} is replaced`;
  }
  if (!module.settled || !signer) record.wouldDeny = module.settled ? "UNSIGNED" : "UNPINNED";
  return record;
}

/** For a built-in, a package or a local file that a remote module imports. */
export function dependencyRecord({ dependency: { target, rule, listed } }: Edge, importer: string): Decision {
  const kind = target.kind === "builtin" || target.kind === "package" ? target.kind : "local";
  const url = target.url.startsWith("data:") ? target.url.slice(0, 80) : target.url;
  const record = allowRecord(
    url,
    importer,
    rule,
    listed ? 'listed in "dependencies"' : 'allowed by "dependencies": true',
    kind,
  );
  return listed ? record : { ...record, wouldDeny: "DEPENDENCY_DENIED" };
}
