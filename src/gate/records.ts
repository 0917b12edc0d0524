import type { Decision, RecordKind, Signature } from "../audit/record.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Refusal } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { isRemote, withoutQuery } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import { type Hop, lastOf, pinOf } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import type { ImportRequest } from "../protocol/requests.js";
import type { Edge, Graph, GraphNode, Realm } from "./graph.js";
import type { Module } from "./module.js";

const KINDS: Partial<Record<Realm, RecordKind>> = {
  client: "client",
  proxy: "client",
  source: "source",
  text: "source",
  bytes: "source",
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
  { rule, sequence }: Refusal,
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
    sequence,
  };
}

/** The records of a graph that is admitted: each new decision, and each built-in or package of a new version. */
export function admissionRecords(
  { roots, visits }: Graph,
  added: Set<GraphNode>,
  { parent: requester, mode }: ImportRequest,
  isNew: (address: Address, module: Module) => boolean,
): Decision[] {
  const records: Decision[] = [];
  const recorded = new Set<GraphNode>();
  visits.forEach(({ module, node, from }, address) => {
    const isDecided = isNew(address, module);
    if (!isDecided && mode !== "source") return;
    const parent = from?.module.url ?? requester;
    if (module.hops.length > 1) records.push(...redirectRecords(module, parent));
    if (!recorded.has(node)) records.push(moduleRecord(module, node, parent, isDecided));
    recorded.add(node);
  });
  const addDependencies = (edges: Edge[], importer: string): void => {
    const local = edges.filter(({ node }) => !node);
    if (local.length === 0) return;
    const distinct = new Map(local.map((edge) => [withoutQuery(edge.dependency.target.url), edge]));
    for (const edge of distinct.values()) records.push(dependencyRecord(edge, importer));
  };
  for (const node of added) {
    if (node.realm === "proxy") continue;
    if (!recorded.has(node))
      records.push(moduleRecord(node.module, node, node.parent?.module.url ?? requester, false));
    addDependencies(node.edges, node.module.url);
  }
  if (requester && isRemote(requester)) addDependencies(roots, requester);
  if (mode !== "static") {
    const shown = requester === undefined ? null : redactUrl(requester);
    for (const record of records) if (record.parent === shown) record.dynamic = true;
  }
  return records;
}

function redirectRecords({ hops }: Module, parent: string | undefined): Decision[] {
  return hops.slice(0, -1).map(({ url, rule }, index) => {
    const reason = `redirected by the ${rule.redirect === undefined ? "server" : "policy"}`;
    const redirect = redactUrl((hops[index + 1] as Hop).url);
    return { ...allowRecord(url, parent, decidingKey(rule, "redirect"), reason, "redirect"), redirect };
  });
}

/** `isNew` is false when a module that is already admitted gets a new version because an import of its changed. */
function moduleRecord(module: Module, node: GraphNode, parent: string | undefined, isNew: boolean): Decision {
  const { hops, signedBy } = module;
  const pinned = hops.find(pinOf);
  const trust = pinned
    ? signedBy
      ? "pinned and signed"
      : "pinned"
    : signedBy
      ? "signed"
      : "allowed with no pin";
  const rule = decidingKey((pinned ?? lastOf(hops)).rule, "integrity");
  const record = allowRecord(module.url, parent, rule, trust, KINDS[node.realm] ?? "module");
  record.integrity = module.content.digest;
  if (signedBy) noteSignatures(record, signedBy);
  record.source = isNew ? module.copy.source : "cache";
  record.pinned = pinned !== undefined;
  if (module.copy.listing) record.sequence = module.copy.listing.sequence;
  if (node.compartment) Object.assign(record, { isolated: true, grants: node.compartment.grants });
  const imports = new Set<string>();
  node.edges.forEach((edge) => void (edge.node && imports.add(edge.node.module.url)));
  record.imports = [...imports].map(redactUrl);
  if (isNew && module.replacesLock !== undefined) {
    record.code = record.wouldDeny = "LOCK_MISMATCH";
    record.reason += `; the lock file has ${module.replacesLock}`;
  }
  const isHeld = module.settled || (pinned !== undefined && module.copy.listing !== undefined);
  if (!isHeld || !signedBy) record.wouldDeny = isHeld ? "UNSIGNED" : "UNPINNED";
  return record;
}

export function noteSignatures(record: Decision, signatures: Signature[]): void {
  const first = signatures[0] as Signature;
  record.signer = first.signer;
  if (signatures.length > 1 || first.identity !== undefined) record.signatures = signatures;
}

/** For a built-in, a package or a local file that a remote module imports. */
function dependencyRecord({ dependency: { target, rule, listed } }: Edge, importer: string): Decision {
  const kind = target.kind === "builtin" || target.kind === "package" ? target.kind : "local";
  const url = target.url.startsWith("data:") ? target.url.slice(0, 80) : target.url;
  const reason = listed ? 'listed in "dependencies"' : 'allowed by "dependencies": true';
  const record = allowRecord(url, importer, rule, reason, kind);
  return listed ? record : { ...record, wouldDeny: "DEPENDENCY_DENIED" };
}
