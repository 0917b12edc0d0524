import { lookupKey } from "../../common/url/matching.js";
import { Importer } from "../../core/policy/dependencies.js";
import { lastOf, pinOf } from "../../core/policy/route.js";
import { ownEntriesOf } from "../../core/policy/source.js";
import type { Target } from "../../core/policy/specifiers.js";
import type { Program } from "../../core/program.js";
import type { Gate } from "../../gate/gate.js";
import { createGate } from "../../service/create-gate.js";
import type { Setup } from "../../settings/setup.js";
import { asSource, dryRun } from "../dry-run/dry-run.js";
import { heldUnderPin } from "../dry-run/held.js";
import { provisionalSetup } from "../dry-run/provisional.js";
import { listedImportsOf, pinnedRouteOf } from "../pin/entries.js";

/** A pinned module as it was. `text` is undefined when no copy with the pinned hash is at hand. */
export interface OldModule {
  url: string;
  integrity: string;
  text: string | undefined;
  program: Program | undefined;
  imports: Map<string, Target>;
  computes: boolean;
}

/** Reads what a policy pins. Source comes only from bytes that match their pin. */
export class OldModules {
  readonly #setup: Setup;
  readonly #gate: Gate;
  readonly #programs = new Map<string, Program | undefined>();

  constructor(setup: Setup) {
    this.#setup = provisionalSetup(setup, []);
    // The old version may since have been revoked, or denied by a baseline. It is then read, but never requested.
    this.#gate = createGate({ ...this.#setup, policy: ownEntriesOf(this.#setup.policy) });
  }

  /** The module that `requested` leads to, if that is pinned. */
  at(requested: string | undefined): OldModule | undefined {
    const { policy } = this.#gate;
    const hops = requested === undefined ? undefined : pinnedRouteOf(policy, requested);
    const integrity = hops && pinOf(lastOf(hops));
    if (!hops || integrity === undefined) return undefined;
    const url = lookupKey(lastOf(hops).url);
    if (!this.#programs.has(url)) this.#programs.set(url, heldUnderPin(this.#gate, hops)?.program);
    const program = this.#programs.get(url);
    const written = program ? [...program.imports, ...program.workers, ...program.assets] : [];
    const sites = written.map(({ specifier }) => specifier);
    const listed = Object.entries(policy.ownMapOf(url) ?? {}).flatMap(([specifier, allowed]) =>
      allowed ? [specifier] : [],
    );
    const importer = Importer.remote(policy, lastOf(hops));
    // Where the old source is at hand, it says what was really imported.
    // Only the map says which file a `require` means.
    const isWhole = program && program.format !== "commonjs" && !sites.includes(undefined);
    const specifiers = isWhole ? sites : [...sites, ...listed];
    const imports = new Map(
      specifiers.flatMap((specifier) =>
        specifier === undefined ? [] : [[specifier, importer.targetOf(specifier)] as const],
      ),
    );
    return { url, integrity, text: program?.text, program, imports, computes: sites.includes(undefined) };
  }

  /** The remote URLs that a pin leads to: by the policy, or else by its source. */
  importsOf(url: string): string[] {
    return listedImportsOf(this.#gate.policy, url) ?? remoteImportsOf(this.at(url));
  }

  /** Asks the origins for those of `urls` that the store and the vendor folder lack. A failure leaves one without `text`. */
  async fetch(urls: string[]): Promise<void> {
    const lacking = urls.flatMap((url) => this.at(url) ?? []).filter(({ text }) => text === undefined);
    if (lacking.length === 0) return;
    const roots = lacking.map(({ url }) => asSource(url));
    for (const { module } of (await dryRun(this.#setup, roots)).graph.visits.values())
      this.#programs.set(lookupKey(module.home), module.program);
  }
}

export function remoteImportsOf(module: OldModule | undefined): string[] {
  return [...(module?.imports.values() ?? [])].flatMap(({ kind, url }) =>
    kind === "remote" ? [lookupKey(url)] : [],
  );
}
