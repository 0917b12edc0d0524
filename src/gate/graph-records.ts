// The audit records of an admitted graph: its modules, its redirects, and what its modules import.

import type { NewRecord, OtherHashes, RecordKind } from "../audit/record.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Address, isRemote, withoutQuery } from "../common/url/address.js";
import { type Edge, type Graph, type GraphNode, type LoadTarget, siteLeadingTo } from "../core/graph.js";
import { type Module, prelinkedGraphOf } from "../core/module.js";
import type { Dependency } from "../core/policy/dependencies.js";
import { type Hop, lastOf, pinOf } from "../core/policy/route.js";
import { decidingKey } from "../core/policy/rule.js";
import type { Target } from "../core/policy/specifiers.js";
import { allowRecord, noteSignatures } from "./records.js";
import type { GateRequest } from "./requests.js";

const KINDS: Partial<Record<LoadTarget, RecordKind>> = {
  client: "client",
  proxy: "client",
  source: "source",
  text: "source",
  bytes: "source",
};

/**
 * The records of a graph that is admitted. `added` has the modules with no record yet, by the URL that was asked
 * for, and `newNodes` those that become a new version, whose built-ins and packages get records too.
 */
export function admissionRecords(
  { roots, visits }: Graph,
  newNodes: Set<GraphNode>,
  added: Map<Address, Module>,
  { parent: requester, mode, loadTarget, asset }: GateRequest,
  hashesOf = ownHashes,
): NewRecord[] {
  const records: NewRecord[] = [];
  const recorded = new Set<GraphNode>();
  for (const { dependency } of roots)
    if (dependency.replaces) records.push(mappingRecord(dependency, requester));
  visits.forEach(({ module, node, from }, address) => {
    const isNew = added.has(address);
    if (!isNew && loadTarget !== "source") return;
    const parent = from?.module.url ?? requester;
    if (module.hops.length > 1) {
      const redirects = redirectRecords(module, parent);
      // The module has its record under another URL, which strict mode may treat differently.
      if (recorded.has(node)) (redirects[0] as NewRecord).wouldDeny = module.wouldDeny;
      records.push(...redirects);
    }
    // Strict mode may refuse a module at its own URL, and not by the redirect that led to it first.
    if (!recorded.has(node) || (module.hops.length === 1 && module.wouldDeny))
      records.push(moduleRecord(module, hashesOf(module), node, parent, isNew));
    recorded.add(node);
  });
  const addDependencies = (edges: Edge[], importer: string): void => {
    const local = edges.filter(({ node }) => !node);
    const distinct = new Map(local.map((edge) => [withoutQuery(edge.dependency.target.url), edge]));
    for (const edge of distinct.values()) records.push(dependencyRecord(edge, importer));
  };
  for (const node of newNodes) {
    if (node.loadTarget === "proxy") continue;
    if (!recorded.has(node))
      records.push(
        moduleRecord(node.module, hashesOf(node.module), node, node.parent?.module.url ?? requester, false),
      );
    if (!node.edges.some(needsRecord)) continue;
    for (const { dependency } of node.edges)
      if (dependency.replaces) records.push(mappingRecord(dependency, node.module.url));
    addDependencies(node.edges, node.module.url);
  }
  if (requester && isRemote(requester)) addDependencies(roots, requester);
  if (asset) for (const record of records) if (record.kind === "source") record.kind = "asset";
  if (mode !== "static") {
    const shown = requester === undefined ? null : redactUrl(requester);
    for (const record of records) if (record.parent === shown && !isMapping(record)) record.dynamic = true;
  }
  return records;
}

/** A prelinked module has no bytes of its own, and neither has an isolated one once it is loaded. */
export function ownHashes({ content, digest }: Module): OtherHashes {
  return content.digest === digest ? content.otherHashes : {};
}

/** An import of a remote module is in that module's own record. */
const needsRecord = (edge: Edge): boolean => !edge.node || edge.dependency.replaces !== undefined;

const MAPPED = "mapped by the policy";
/** `pin --from-audit` pins each URL that is marked as dynamic, and a URL that is mapped away never loads. */
const isMapping = ({ reason }: NewRecord): boolean => reason === MAPPED;

/** For a remote URL that the code asked for, when the import map or `dependencies` gave it something else. */
function mappingRecord(
  { replaces, target, rule, isMapped }: Dependency,
  parent: string | undefined,
): NewRecord {
  const record = allowRecord(replaces as string, parent, isMapped ? undefined : rule, MAPPED, "redirect");
  return { ...record, redirect: redactUrl(shownUrlOf(target)) };
}

function shownUrlOf({ url }: Target): string {
  return url.startsWith("data:") ? url.slice(0, 80) : url;
}

function redirectRecords({ hops }: Module, parent: string | undefined): NewRecord[] {
  return hops.slice(0, -1).map(({ url, rule }, index) => {
    const reason = `redirected by the ${rule.redirect === undefined ? "server" : "policy"}`;
    const redirect = redactUrl((hops[index + 1] as Hop).url);
    return { ...allowRecord(url, parent, decidingKey(rule, "redirect"), reason, "redirect"), redirect };
  });
}

/** `isNew` is false when a module that is already admitted gets a new version because an import of its changed. */
function moduleRecord(
  module: Module,
  { sha256, sha512 }: OtherHashes,
  node: GraphNode,
  parent: string | undefined,
  isNew: boolean,
): NewRecord {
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
  const record = allowRecord(module.url, parent, rule, trust, kindOf(node));
  if (node.rendering === "server" && record.kind === "module") record.ssr = true;
  record.integrity = module.digest;
  record.sha256 = sha256;
  record.sha512 = sha512;
  if (module.program.format === "json") record.json = true;
  if (signedBy) noteSignatures(record, signedBy);
  record.source = isNew ? module.copy.source : "cache";
  record.pinned = pinned !== undefined;
  if (module.listing) record.sequence = module.listing.sequence;
  if (node.compartment) Object.assign(record, { isolated: true, grants: node.compartment.grants });
  if (node.compartment?.sandbox) record.sandbox = node.compartment.sandbox;
  record.imports = importsOf(node);
  if (isNew && module.replacesLock !== undefined) {
    record.code = "LOCK_MISMATCH";
    record.reason += `; the lock file has ${module.replacesLock}`;
  }
  if (module.wouldDeny) record.wouldDeny = module.wouldDeny;
  const prelinked = prelinkedGraphOf(module.copy);
  if (prelinked) record.prelinked = prelinked.content.digest;
  return record;
}

/** A client module that the server renders runs in Node like any other module. */
function kindOf(node: GraphNode): RecordKind {
  const { loadTarget, rendering, module } = node;
  if (loadTarget === "bytes" && siteLeadingTo(node)?.isAsset) return "asset";
  const runsHere = loadTarget === "client" && rendering === "server" && module.program.format !== "css";
  return runsHere ? "module" : (KINDS[loadTarget] ?? "module");
}

function importsOf({ edges }: GraphNode): string[] {
  const urls = new Set<string>();
  for (let index = 0; index < edges.length; index++) {
    const { node } = edges[index] as Edge;
    if (node) urls.add(node.module.url);
  }
  return [...urls].map(redactUrl);
}

/** For a built-in, a package or a local file that a remote module imports. */
function dependencyRecord(
  { dependency: { target, rule, listed, wouldDeny } }: Edge,
  importer: string,
): NewRecord {
  const kind = target.kind === "builtin" || target.kind === "package" ? target.kind : "local";
  const reason = listed ? 'listed in "dependencies"' : 'allowed by "dependencies": true';
  const record = allowRecord(shownUrlOf(target), importer, rule, reason, kind);
  return wouldDeny ? { ...record, wouldDeny } : record;
}
