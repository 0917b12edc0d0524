import { catchRefusal, isRefusal, type Refusal } from "../common/messages/refusal.js";
import type { Instance } from "../core/graph.js";
import { type LoadedCode, requireUnrevokedCode } from "../core/loaded-code.js";
import { type Module, prelinkedGraphOf } from "../core/module.js";
import type { Policy } from "../core/policy/policy.js";
import type { Store } from "../store/store.js";
import type { Versions } from "./versions.js";

type Holding = Pick<Instance, "module" | "requester"> & Partial<Pick<Instance, "compartment">>;

/** Finds the code that a process has loaded, and that a later policy has revoked. */
export class RevokedCode {
  readonly #versions: Versions;
  readonly #store: Store;
  /** The members of prelinked graphs, which have no instances. */
  readonly #prelinked: Holding[] = [];
  readonly #found = new WeakSet<Module>();

  constructor(versions: Versions, store: Store) {
    this.#versions = versions;
    this.#store = store;
  }

  notePrelinked(module: Module, requester: string | undefined): void {
    this.#prelinked.push({ module, requester });
  }

  /** Throws a refusal when this code is revoked. */
  check(policy: Policy, code: LoadedCode): void {
    requireUnrevokedCode(policy, code, (digest) => this.#store.readBlob(digest, policy.limits.moduleBytes));
  }

  /**
   * Only as many signatures are checked as a policy demands, so a module may have another beside the one that is now
   * revoked. `admitAgain` gives the module at a URL as the new policy admits it.
   */
  findOtherSignatures(
    policy: Policy,
    admitAgain: (url: string, isSandboxed: boolean) => Module | undefined,
  ): void {
    for (const instance of policy.revocations.isEmpty ? [] : this.#versions.all) {
      const { module, alsoSignedBy = [] } = instance;
      if (!module.signedBy || prelinkedGraphOf(module.copy)) continue;
      if (!isRefusal(catchRefusal(() => this.check(policy, instance)))) continue;
      const again = admitAgain(module.home, instance.compartment?.sandbox !== undefined);
      if (again?.digest === module.digest && again.signedBy)
        instance.alsoSignedBy = [...alsoSignedBy, again.signedBy];
    }
  }

  /** The refusal of the version that Node knows by `url`, if it or a module that it imports statically is revoked. */
  refusalOfVersion(policy: Policy, url: string): Refusal | undefined {
    const root = policy.revocations.isEmpty ? undefined : this.#versions.at(url);
    const reached = new Set(root ? [root] : []);
    for (const instance of reached) {
      const refusal = catchRefusal(() => this.check(policy, instance));
      if (isRefusal(refusal)) return refusal;
      for (const link of instance.links) if (link.instance) reached.add(link.instance);
    }
    return undefined;
  }

  /** Each loaded module that is revoked. `isNew` is false when an earlier call has given it too. */
  findAll(policy: Policy): (Holding & { refusal: Refusal; isNew: boolean })[] {
    if (policy.revocations.isEmpty) return [];
    return [...this.#versions.all, ...this.#prelinked].flatMap((code) => {
      const refusal = catchRefusal(() => this.check(policy, code));
      if (!isRefusal(refusal)) return [];
      const isNew = !this.#found.has(code.module);
      this.#found.add(code.module);
      return { ...code, refusal, isNew };
    });
  }
}
