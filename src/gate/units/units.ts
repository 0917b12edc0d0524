import { messageOf } from "../../common/messages/problem.js";
import { redactText } from "../../common/messages/redact.js";
import { isRefusal, type Refusal, refuse } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { type Hop, lastOf, planRoute } from "../../policy/route.js";
import type { ImportRequest } from "../../protocol/requests.js";
import { decodeUnit, type Member, type Unit } from "../../store/unit.js";
import type { Content } from "../../verify/content.js";
import { Attempt } from "../attempt.js";
import type { Graph, GraphNode } from "../graph.js";
import type { Module } from "../module.js";
import { admissionRecords } from "../records.js";
import type { Signatures } from "../signatures.js";
import type { Tools } from "../tools.js";
import { hashesOf, isAsLinked, outlineOf, readingOf } from "./outline.js";
import { UnitSignatures } from "./signatures.js";

/** A module of a unit, which has this index in it. */
export interface Place {
  unit: Unit;
  index: number;
}

interface Opened {
  unit: Unit;
  content: Content;
  indexes: Map<string, number>;
  signatures: UnitSignatures;
  /** The decisions that are on record, by the address that was asked for. */
  admitted: Map<Address, Module>;
}

/** What the rest of the gate lends. */
export interface Lent {
  signatures: Signatures;
  walk(request: ImportRequest, attempt: Attempt, obtain: (address: Address) => Module): Graph;
  hasInstance(url: string): boolean;
}

/** Ends a walk that has no unit to follow. */
const NO_UNIT = Symbol("no unit");

/**
 * Admits prelinked graphs. The gate's own walk judges each member and each import, from the unit's list in
 * place of their bytes. It denies nothing: on any doubt, the modules themselves are put to the gate.
 */
export class Units {
  readonly #tools: Tools;
  readonly #lent: Lent;
  /** The admitted unit of each member, by its home. */
  readonly #holders = new Map<string, Opened>();
  /** The roots whose unit was passed over, so that it is read only once. */
  readonly #passedOver = new Set<string>();

  constructor(tools: Tools, lent: Lent) {
    this.#tools = tools;
    this.#lent = lent;
  }

  /** Set when the code of the module that Node knows by `url` is in an admitted unit. */
  placeOf(url: string): Place | undefined {
    const holder = this.#holders.get(url);
    return holder && { unit: holder.unit, index: holder.indexes.get(url) as number };
  }

  /** Whether a node is the member that has its URL. Undefined when none has. */
  isMember({ url, realm, compartment, module }: GraphNode): boolean | undefined {
    const place = realm === "server" && !compartment ? this.placeOf(url) : undefined;
    const member = place?.unit.members[place.index];
    return (
      member &&
      member.digest === module.content.digest &&
      member.reading === readingOf(this.#tools.policy, module.hops)
    );
  }

  /** The URL of the member that was asked for, if all that it imports may run from its unit. */
  admit(request: ImportRequest, shownParent: string | undefined): string | undefined {
    const attempt = new Attempt(request.mode);
    let opened: Opened | undefined;
    let root = "";
    const obtain = (address: Address): Module => {
      const known = attempt.modules.get(address) ?? opened?.admitted.get(address);
      if (known) return known;
      const hops = planRoute(this.#tools.policy, address);
      root ||= lastOf(hops).url;
      opened ??= this.#holders.get(root) ?? this.#open(root);
      const module = opened.admitted.get(address) ?? this.#judge(opened, hops, attempt);
      attempt.modules.set(address, module);
      return module;
    };
    try {
      const graph = this.#lent.walk(request, attempt, obtain);
      if (!opened) return undefined;
      if (graph.faults[0]) throw graph.faults[0].refusal;
      if (attempt.needs.size > 0) throw new Error("a signature is not at hand");
      for (const node of graph.nodes) requireAsLinked(opened, node);
      this.#accept(opened, graph, { ...request, parent: shownParent });
      return root;
    } catch (error) {
      if (error !== NO_UNIT) this.#passOver(root, error);
      return undefined;
    }
  }

  #open(root: string): Opened {
    const { policy, store } = this.#tools;
    const digest = policy.resourceAt(root)?.entry.prelinked;
    if (digest === undefined || this.#passedOver.has(root)) throw NO_UNIT;
    const content = store.readBlob(digest, policy.limits.graphBytes);
    if (!content) throw new Error("the store lacks it, and extmod fetch would write it");
    const unit = decodeUnit(content.bytes);
    const indexes = new Map<string, number>();
    unit.members.forEach(({ home }, index) => {
      if (this.#holders.has(home) || this.#lent.hasInstance(home))
        throw new Error(`${home} is loaded already`);
      indexes.set(home, index);
    });
    const signatures = new UnitSignatures(policy, this.#lent.signatures, root, content);
    return { unit, content, indexes, signatures, admitted: new Map() };
  }

  #judge(opened: Opened, hops: Hop[], attempt: Attempt): Module {
    const { policy } = this.#tools;
    const { url } = lastOf(hops);
    const member = opened.unit.members[opened.indexes.get(url) ?? -1];
    if (!member || !isAsLinked(policy, hops, member)) throw outdated(url);
    const signedBy = this.#lent.signatures.check(hops, hashesOf(member), attempt);
    if (signedBy) opened.signatures.require(hops, attempt);
    return outlineOf(policy, hops, member, signedBy);
  }

  /** The records go first, so nothing is kept or run that the log lacks. */
  #accept(opened: Opened, graph: Graph, request: ImportRequest): void {
    const { unit, content, admitted } = opened;
    const root = (unit.members[0] as Member).home;
    const isFirst = !this.#holders.has(root);
    if (isFirst && graph.nodes.length !== unit.members.length) throw outdated(root);
    const added = new Set(isFirst ? graph.nodes : []);
    const records = admissionRecords(graph, added, request, (address) => !admitted.has(address));
    for (const record of records) if (record.kind === "module") record.prelinked = content.digest;
    this.#tools.trail.allow(records, root);
    graph.visits.forEach(({ module }, address) => {
      admitted.set(address, module);
      this.#holders.set(module.home, opened);
    });
  }

  #passOver(root: string, cause: unknown): void {
    this.#passedOver.add(root);
    const why = isRefusal(cause) ? cause.reason : messageOf(cause);
    this.#tools.log.write("debug", redactText(`${root} loads without its prelinked unit: ${why}`));
  }
}

/** All of a unit has one URL, so there is no telling whose `dependencies` apply. */
export function refuseImportByUnit(root: string): Refusal {
  const reason = `A module in the prelinked unit of ${root} makes an import that its text does not show.`;
  return refuse("DEPENDENCY_DENIED", root, reason, 'Take "prelinked" out of its entry in the policy.');
}

function outdated(url: string): Error {
  return new Error(`${url} is not what was linked`);
}

function requireAsLinked({ unit: { members }, indexes }: Opened, node: GraphNode): void {
  const { url, compartment, module, edges } = node;
  const member = members[indexes.get(url) ?? -1];
  const isSame =
    member !== undefined &&
    !compartment &&
    module.url === (member.base ?? member.home) &&
    member.targets.every((target, at) => {
      const edge = edges[at];
      return typeof target === "number"
        ? edge?.node?.url === members[target]?.home
        : edge?.dependency.target.kind === "builtin" && edge.dependency.target.url === target;
    });
  if (!isSame) throw outdated(url);
}
