// The one step that turns a decision into effects. The audit records come first, so nothing runs that the
// log lacks.

import type { NewRecord, OtherHashes } from "../audit/record.js";
import { count } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { type Edge, type Graph, type Instance, toDenial, type Violation } from "../core/graph.js";
import type { Module } from "../core/module.js";
import type { Missing } from "../core/needs.js";
import type { PrelinkedGraph } from "../core/prelinked/format.js";
import { type Denial, describeDenial } from "../errors.js";
import { linkKey } from "../protocol/gate-calls.js";
import { type ImportRequest, isEntryPoint, type VersionStatus } from "../protocol/requests.js";
import type { Attempt } from "../sources/attempt.js";
import { memberHashes } from "../sources/prelinked-originals.js";
import type { UsedRelease } from "../sources/release/choice.js";
import { findSourceMaps } from "../sources/source-maps.js";
import type { GateParts, Generation, Loaded } from "./generation.js";
import { admissionRecords, ownHashes } from "./graph-records.js";
import { addViolations, denyRecord, releaseRecord, sourceMapRecord } from "./records.js";
import type { GateRequest } from "./requests.js";
import type { Poll } from "./unchanged-polls.js";
import { nameOf } from "./versions.js";

export interface Admission {
  link: Edge;
  /** The module that was asked for, unless it is a built-in or a package. */
  module: Module | undefined;
  /** Until when the same request gets the same answer, in epoch milliseconds. */
  freshUntil: number;
  /** Why an earlier release is used in place of the one that the origin has begun to serve. */
  heldBack: Denial | undefined;
  /** Set for `live()` and `watch()`. */
  versionStatus: VersionStatus | undefined;
  /** The isolated instances of its graph, each with the module whose code it runs. */
  isolated: { instance: Instance; module: Module; name: string }[];
  /** It is a component, is sandboxed, or is isolated and is for `live`, `watch` or an isolated importer. Node is given no module. */
  isDetached: boolean;
}

export class Commit {
  readonly #parts: GateParts;
  readonly #loaded: Loaded;
  readonly #generation: Generation;

  constructor(parts: GateParts, loaded: Loaded, generation: Generation) {
    this.#parts = parts;
    this.#loaded = loaded;
    this.#generation = generation;
  }

  /** Admits an allowed graph. Throws a refusal when it cannot be recorded, or would be one version too many. */
  graph(graph: Graph, request: GateRequest, attempt: Attempt): Admission | Missing {
    const { policy, sources } = this.#generation;
    const { versions } = this.#loaded;
    const { mode, parent, loadTarget } = request;
    const { node, ...edge } = graph.roots[0] as Edge;
    const isDetached =
      (node?.rendering ?? node?.compartment?.sandbox) !== undefined ||
      (node?.compartment !== undefined &&
        (mode === "poll" || mode === "last-good" || versions.at(parent)?.compartment !== undefined));
    const plan = versions.plan(policy, loadTarget === "source" ? [] : graph.nodes, isDetached);
    const sourceMaps = this.#parts.wantsSourceMaps ? findSourceMaps(sources, plan.added, attempt) : undefined;
    if (sourceMaps?.needs.length) return { needs: sourceMaps.needs };

    const added = this.#newModulesOf(graph);
    const releases = sources.releasesUsedBy(attempt);
    const refused = this.#reportHeldBack(releases);
    const heldBack = refused[0] && toDenial({ refusal: refused[0] }, undefined);
    const isNews = ({ source, manifest }: UsedRelease): boolean =>
      source !== "cache" || !this.#generation.recorded.has(manifest);
    const requester = versions.shownUrlOf(parent);
    const records = [
      ...refused.map(
        (refusal): NewRecord => ({
          ...denyRecord(toDenial({ refusal }, undefined), refusal),
          kind: "release",
        }),
      ),
      ...releases.filter(isNews).map(releaseRecord),
      ...admissionRecords(graph, plan.added, added, { ...request, parent: requester }),
      ...[...(sourceMaps?.maps ?? [])].map(([{ module }, map]) => sourceMapRecord(module, map)),
    ];
    const instance = node && plan.instances.get(node);
    const versionStatus =
      mode === "poll" || mode === "last-good" ? sources.statusOf(graph, attempt) : undefined;
    const poll = pollOf(request, [instance?.url, versionStatus, heldBack?.reason]);
    this.allow(edge.dependency.target.url, this.withViolations(records, graph.reported, requester), poll);

    for (const [key, content] of sourceMaps?.toStore ?? []) sources.context.store.writeUnder(key, content);
    this.keep(graph, attempt, added);
    for (const { manifest } of releases) this.#generation.recorded.add(manifest);
    versions.commit(policy, plan);
    for (const [mapped, map] of sourceMaps?.maps ?? [])
      if ("inline" in map) (plan.instances.get(mapped) as Instance).sourceMap = map.inline;
    if (instance) versions.noteImport(parent, instance);
    if (instance && isEntryPoint(mode)) instance.main = true;
    if (instance && (mode === "poll" || mode === "last-good"))
      sources.lastGood.offer(request, instance.url, graph, releases, mode === "poll");
    return {
      link: { ...edge, instance },
      module: node?.module,
      freshUntil: sources.freshUntil(graph, attempt),
      heldBack,
      versionStatus,
      isolated: graph.nodes
        .filter(({ compartment }) => compartment)
        .map((each) => ({
          instance: plan.instances.get(each) as Instance,
          module: each.module,
          name: nameOf(each),
        })),
      isDetached,
    };
  }

  /** Admits an allowed graph whose code is all in `prelinked`. Throws a refusal when it cannot be recorded. */
  prelinked(graph: Graph, prelinked: PrelinkedGraph, request: ImportRequest): void {
    const added = this.#newModulesOf(graph);
    const newNodes = new Set(this.#loaded.prelinked.has(prelinked.root) ? [] : graph.nodes);
    const parent = this.#loaded.versions.shownUrlOf(request.parent);
    let hashesAt: ReturnType<typeof memberHashes> | undefined;
    const hashesOf = ({ home }: Module): OtherHashes => {
      hashesAt ??= memberHashes(this.#generation.sources.context, prelinked);
      return hashesAt(home);
    };
    this.allow(prelinked.root, admissionRecords(graph, newNodes, added, { ...request, parent }, hashesOf));
    added.forEach((module) => {
      this.#generation.recorded.add(module);
      if (newNodes.size > 0) this.#loaded.revoked.notePrelinked(module, parent);
    });
    this.#generation.prelinked?.keep(prelinked, added);
  }

  /** Remembers and stores the modules of an allowed graph. `extmod fetch`, which runs nothing, does only this. */
  keep(graph: Graph, attempt: Attempt, added = this.#newModulesOf(graph)): void {
    const { policy, verifier, sources, recorded } = this.#generation;
    added.forEach((module) => void recorded.add(module));
    sources.keep(graph, added, attempt);
    if (verifier.lock)
      this.#parts.lockFile?.record(verifier.lock, policy, [...added.values()], sources.context.log);
  }

  /** The records, with what report-only baselines would have denied. */
  withViolations(
    records: NewRecord[],
    reported: Parameters<typeof addViolations>[1],
    requester?: string,
  ): NewRecord[] {
    return addViolations(records, reported, requester, this.#generation.reported);
  }

  /** Writes records on which no import waits, such as that of a new baseline. */
  note(records: NewRecord[]): void {
    const { auditLog } = this.#parts;
    const failure = auditLog.write(this.#generation.policy, records);
    if (failure !== undefined) auditLog.warnOnce(`${failure}, so decisions go unrecorded.`);
  }

  /** Logs the loaded code that the policy has revoked. Gives whether any is outside a sandbox, and so cannot be stopped. */
  revokedCode(): boolean {
    const found = this.#loaded.revoked.findAll(this.#generation.policy);
    const news = found.filter(({ isNew }) => isNew);
    for (const { module, requester, refusal } of news)
      this.deny({ refusal }, requester, {
        loaded: true,
        integrity: module.digest,
        ...ownHashes(module),
        sequence: module.listing?.sequence,
      });
    const [first, ...more] = news.filter(({ compartment }) => !compartment?.sandbox);
    if (first) {
      const { code, url, reason } = first.refusal;
      const others = more.length > 0 ? ` The same goes for ${count(more.length, "other module")}.` : "";
      const message = `${code}: This process holds revoked code, which only a restart can unload. ${reason}${others}`;
      this.#parts.stores.log.write("error", message, { code, url });
    }
    return found.some(({ compartment }) => !compartment?.sandbox);
  }

  /** Writes the records of what is about to load. In strict mode, it throws a refusal of `url` when it cannot. */
  allow(url: string, records: NewRecord[], poll?: Poll): void {
    const { policy } = this.#generation;
    const { auditLog } = this.#parts;
    const failure = auditLog.write(policy, records, poll);
    if (failure === undefined) return;
    const hint =
      "Free some space, or name a writable folder with --audit-dir. --audit-dir - writes to standard error.";
    if (policy.strict)
      throw refuse("AUDIT_FAILED", url, `${failure}, and strict mode loads nothing without a record.`, hint);
    auditLog.warnOnce(`${failure}, so decisions go unrecorded. ${hint}`);
  }

  /** Writes the record of a violation, and gives the denial for the program. `requester` made the request. */
  deny(
    violation: Pick<Violation, "refusal"> & Partial<Violation>,
    requester: string | undefined,
    extra?: Partial<NewRecord>,
    request?: ImportRequest,
  ): Denial {
    const { auditLog } = this.#parts;
    const { refusal, from } = violation;
    const denial = toDenial(violation, requester);
    const sequence = refusal.sequence ?? from?.module.listing?.sequence;
    const record = { ...denyRecord(denial, refusal), sequence, ...extra };
    const failure = auditLog.write(this.#generation.policy, [record], request && pollOf(request, record));
    if (failure !== undefined && denial.code !== "AUDIT_FAILED")
      auditLog.warnOnce(`${failure}, so decisions go unrecorded.`);
    return denial;
  }

  /** The modules of a graph that have no record yet, by the URL that was asked for. */
  #newModulesOf({ visits }: Graph): Map<Address, Module> {
    const added = new Map<Address, Module>();
    visits.forEach(({ module }, address) => {
      if (!this.#generation.recorded.has(module)) added.set(address, module);
    });
    return added;
  }

  /** Warns of each newer release that was not taken. Gives the refusals that are more than an outage. */
  #reportHeldBack(releases: UsedRelease[]): Refusal[] {
    return releases.flatMap(({ scope, manifest, heldBack: refusal, isOutage }) => {
      if (!refusal) return [];
      this.#parts.stores.log.warn(
        `Release ${manifest.release.sequence} stays in use for ${redactUrl(scope.base)}. ${describeDenial(refusal)}`,
      );
      return isOutage ? [] : [refusal];
    });
  }
}

function pollOf(request: GateRequest, outcome: unknown): Poll | undefined {
  if (request.mode !== "poll") return undefined;
  return { key: (request.rendering ?? "") + linkKey(request), outcome: JSON.stringify(outcome) };
}
