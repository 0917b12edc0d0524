import { redactText } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Content } from "../core/content.js";
import type { Graph } from "../core/graph.js";
import { type Copy, type Module, outlineCopy, prelinkedGraphOf } from "../core/module.js";
import { type Hop, lastOf } from "../core/policy/route.js";
import { outdated } from "../core/prelinked/checks.js";
import { decodePrelinked, memberAt, type PrelinkedGraph } from "../core/prelinked/format.js";
import { type Attempt, perAttempt } from "./attempt.js";
import { originalsOf } from "./prelinked-originals.js";
import type { SourceContext } from "./stores.js";

type Originals = ReturnType<typeof originalsOf>;

/** The prelinked graphs that Node has been given, by the `home` of each member. Node never unloads one. */
export type LoadedPrelinked = Map<string, PrelinkedGraph>;

/** Supplies the members of prelinked graphs, as outlines. When one is refused, its modules load one by one. */
export class PrelinkedSource {
  readonly #context: SourceContext;
  readonly #loaded: LoadedPrelinked;
  readonly #hasInstance: (url: string) => boolean;
  /** The admitted copies, by the URL that was asked for. */
  readonly #admitted = new Map<Address, Copy>();
  /** The roots whose prelinked graph could not be used, so that it is read only once. */
  readonly #skipped = new Set<string>();
  readonly #stateOf = perAttempt<{ root?: string; graph?: PrelinkedGraph; originals?: Originals }>(
    () => ({}),
  );

  /** `hasInstance` says whether Node has a module by that URL already. */
  constructor(context: SourceContext, loaded: LoadedPrelinked, hasInstance: (url: string) => boolean) {
    this.#context = context;
    this.#loaded = loaded;
    this.#hasInstance = hasInstance;
  }

  /** The first module of an attempt chooses the prelinked graph, and all the others must be in it. */
  supply(route: Hop[], attempt: Attempt): Copy {
    const state = this.#stateOf(attempt);
    const { url } = lastOf(route);
    state.graph ??= this.#loaded.get(url) ?? this.#open(url, state);
    const known = this.#admitted.get((route[0] as Hop).url);
    return known && prelinkedGraphOf(known) === state.graph
      ? known
      : outlineCopy(route, { prelinked: state.graph, original: this.#originalAt(url, state.graph, state) });
  }

  /** The bytes that a member was linked from, if a revocation needs them. */
  #originalAt(url: string, graph: PrelinkedGraph, state: { originals?: Originals }): Content | undefined {
    const member = this.#context.policy.revocations.needsBytes ? memberAt(graph, url) : undefined;
    if (!member) return undefined;
    state.originals ??= originalsOf(this.#context, graph);
    return state.originals(member);
  }

  /** The prelinked graph that an allowed graph comes from. Undefined when it is not to be used. */
  graphOf({ nodes }: Graph, attempt: Attempt): PrelinkedGraph | undefined {
    const { graph } = this.#stateOf(attempt);
    // Its first import gives Node all of it, so each member must have been checked and recorded by then.
    if (!graph || this.#loaded.has(graph.root) || nodes.length === graph.members.length) return graph;
    this.skip(attempt, outdated(graph.root, graph).reason);
    return undefined;
  }

  keep(graph: PrelinkedGraph, added: Map<Address, Module>): void {
    added.forEach(({ copy, home }, address) => {
      this.#admitted.set(address, copy);
      this.#loaded.set(home, graph);
    });
  }

  /** The attempt's prelinked graph, if it had one, is not tried again. */
  skip(attempt: Attempt, why: string): void {
    const { root } = this.#stateOf(attempt);
    if (root === undefined) return;
    this.#skipped.add(root);
    this.#context.log.write("debug", redactText(`${root} loads without its prelinked graph: ${why}`));
  }

  #open(root: string, state: { root?: string }): PrelinkedGraph {
    const { policy, store } = this.#context;
    const unusable = (why: string): Refusal => refuse("NOT_CACHED", root, why, "extmod fetch");
    const digest = policy.resourceAt(root)?.entry.prelinked;
    if (digest === undefined || this.#skipped.has(root)) throw unusable("it has none");
    state.root = root;
    const content = store.readBlob(digest, policy.limits.graphBytes);
    if (!content) throw unusable("the store lacks it, and extmod fetch would write it");
    const graph = decodePrelinked(content);
    if (graph?.root !== root) throw unusable("it is not a prelinked graph of version 1 for this URL");
    const loaded = graph.members.find(({ home }) => this.#loaded.has(home) || this.#hasInstance(home));
    if (loaded) throw unusable(`${loaded.home} is loaded already`);
    return graph;
  }
}
