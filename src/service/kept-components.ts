import type { Bundles } from "../bundler/bundles.js";
import type { Instance } from "../core/graph.js";
import type { Gate } from "../gate/gate.js";
import type { GateRequest } from "../gate/requests.js";
import type { Followed } from "../protocol/requests.js";

/** A page that is open, or on its way, may still ask for the files of a version that has been replaced. */
const KEPT_VERSIONS = 10;
/** The modules that only a browser's request has led to are one group. */
const [REBUILT, KEPT_REBUILDS] = ["", 64];
const KEPT_COMPONENTS = 1000;

interface Group {
  /** Oldest first, each with the request that admitted it. That is undefined once a new policy has refused it. */
  versions: Map<Instance, GateRequest | undefined>;
  /** For each export, the version that the program last found good. It is kept however old it is. */
  good: Map<string | undefined, Instance>;
}

/** The versions of components that this process holds. It frees the others. */
export class KeptComponents {
  readonly #gate: Gate;
  readonly #bundles: Bundles;
  /** By specifier, with the one that was used last at the end. */
  readonly #groups = new Map<string, Group>();

  constructor(gate: Gate, bundles: Bundles) {
    this.#gate = gate;
    this.#bundles = bundles;
  }

  add(root: Instance, request: GateRequest): void {
    const name = request.acceptor === undefined ? REBUILT : request.specifier;
    const group: Group = this.#groups.get(name) ?? { versions: new Map(), good: new Map() };
    const { versions, good } = group;
    this.#groups.delete(name);
    this.#groups.set(name, group);
    versions.delete(root);
    versions.set(root, request);
    const isFull = versions.size > (name === REBUILT ? KEPT_REBUILDS : KEPT_VERSIONS);
    const oldest =
      isFull && [...versions.keys()].find((each) => each !== root && ![...good.values()].includes(each));
    if (oldest && versions.delete(oldest)) this.#free([oldest]);
    for (const [unused, { versions: its }] of this.#groups) {
      if (this.#groups.size <= KEPT_COMPONENTS) break;
      this.#groups.delete(unused);
      this.#free([...its.keys()]);
    }
  }

  noteGood({ specifier, acceptor, version }: Followed): void {
    const root = this.#gate.loaded.versions.at(version);
    if (root?.rendering) this.#groups.get(specifier)?.good.set(acceptor, root);
  }

  /** The root of a version that the current policy allows. */
  rootOf(version: string): Instance | undefined {
    const root = this.#gate.loaded.versions.at(version);
    return root && [...this.#groups.values()].some(({ versions }) => versions.get(root)) ? root : undefined;
  }

  /** Under a new policy, a version stays in use only if the gate would admit it again, as the newest or as a good one. */
  decideAgain(): void {
    const isAdmitted = this.#gate.versionChecker();
    const refused = new Set<Instance>();
    for (const { versions } of this.#groups.values())
      for (const [root, request] of versions) {
        if (request && isAdmitted({ ...request, rendering: root.rendering }, root.url)) continue;
        versions.set(root, undefined);
        refused.add(root);
      }
    // The instances stay, so that a revocation still finds the code that has run.
    for (const root of refused) if (!this.rootOf(root.url)) this.#bundles.drop(root);
  }

  #free(old: Instance[]): void {
    const roots = [...this.#groups.values()].flatMap(({ versions }) => [...versions.keys()]);
    for (const root of old) if (!roots.includes(root)) this.#bundles.drop(root);
    this.#gate.loaded.versions.keepComponents(roots);
  }
}
