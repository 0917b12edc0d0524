import { sortKeys } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { addressOf, hrefOf, isRelative, withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { ParsedProgram } from "../../compile/program.js";
import { fieldAlong } from "../../core/format.js";
import type { Graph, Violation } from "../../core/graph.js";
import { isData } from "../../core/graph.js";
import { unpinnedAttributesOf } from "../../core/identity.js";
import type { Module, UnpinnedAttribute } from "../../core/module.js";
import { hopsPastHome } from "../../core/module.js";
import { isPin, type PolicyDocument, type PolicyEntry } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Hop } from "../../core/policy/route.js";
import { judgeUrl } from "../../core/policy/route.js";
import type { PolicySource } from "../../core/policy/source.js";
import type { ImportSite } from "../../core/program.js";
import { settledFormat } from "../../core/reading.js";
import { keyFinder } from "../../policy/edit.js";
import { openPolicy } from "../../policy/open.js";
import { dependenciesOf, literalImportsOf, redirectsTo } from "./entries.js";

/** A missing package or a broken lazy import does not change what the rest of a graph holds. */
export function blocksPinning({ lazy, refusal }: Violation): boolean {
  return refusal.code === "INTEGRITY_MISMATCH" || !(lazy || refusal.code === "DEPENDENCY_NOT_FOUND");
}

/** What to pin. A file that is only read, and that the policy does not know as a module, is pinned as data. */
export function modulesOf({ visits, nodes }: Graph): Module[] {
  const running = new Set(
    nodes.filter(({ loadTarget }) => !isData(loadTarget)).map(({ module }) => module.home),
  );
  // JSON runs nothing, and a module may as well import the file that it names.
  for (const { site, node } of nodes.flatMap(({ edges }) => edges))
    if (site.isAsset && node?.module.program.format === "json") running.add(node.module.home);
  return [...visits.values()].map(({ module }) => {
    const { home, hops, content, isImmutable, unpinned } = module;
    const isDescribed = ({ rule: { matches } }: Hop): boolean =>
      matches.some(
        ({ section, entry }) =>
          section === "resources" && (entry.format || typeof entry.dependencies === "object"),
      );
    if (running.has(home) || hops.some(isDescribed) || (isImmutable && !unpinned.includes("format")))
      return module;
    const program = new ParsedProgram(
      content.bytes,
      { format: "data", charset: "utf-8", isStated: true },
      home,
    );
    return { ...module, program, unpinned: [] };
  });
}

/** Whether the pin at `url` is to get a `base`, though no redirect moved it. `open` is what its bytes leave open. */
type NeedsBase = (policy: Policy, url: string, open: UnpinnedAttribute[]) => boolean;

/** Adds pins to a policy that is being edited. */
export class PinWriter {
  /** The URLs that had no pin before. */
  readonly added = new Set<string>();
  readonly #document: PolicyDocument;
  readonly #policy: Policy;
  readonly #newKeys = new Map<string, string>();
  readonly #findKey: (url: string) => string | undefined;

  constructor(document: PolicyDocument, source: PolicySource) {
    this.#document = document;
    this.#policy = openPolicy({ ...source, document: structuredClone(document) });
    this.#findKey = keyFinder(document, "resources", this.#policy.baseUrl);
  }

  entryAt(url: string, newKey = url): PolicyEntry {
    const { resources } = this.#document.policy;
    // Two spellings of one URL get one entry.
    const key = this.#findKey(url) ?? this.#newKeys.get(lookupKey(url)) ?? newKey;
    this.#newKeys.set(lookupKey(url), key);
    resources[key] ??= {};
    return resources[key];
  }

  /** Never replaces a pin, nor `dependencies` that restrict the module already. `close` must follow. */
  add(module: Module): void {
    const { home, content } = module;
    for (const [url, redirect] of redirectsTo(module)) this.#newPinAt(url).redirect ??= redirect;
    const entry = this.#newPinAt(home);
    const existing = typeof entry.integrity === "string" ? entry.integrity : undefined;
    if (entry.redirect !== undefined || (existing && content.mismatch(existing))) {
      throw new Problem(
        `The policy pins ${redactUrl(home)} differently by now. It is unchanged: review it with "extmod policy update".`,
      );
    }
    entry.integrity = existing ?? content.digest;
    const dependencies = dependenciesOf(module);
    const rule = this.#policy.ruleFor(home);
    if (dependencies && (rule?.dependencies ?? true) === true && (entry.dependencies ?? true) === true)
      entry.dependencies = dependencies;
    // A hop past the pin is judged like any other, so it needs a rule. This one admits nothing that has no pin.
    for (const { url } of hopsPastHome(module))
      if (!this.#policy.ruleFor(url))
        this.#document.policy.scopes[withoutQuery(url)] ??= { integrity: false };
  }

  /** A hash covers no header and no redirect, so what those decided for each module is written beside its pin. */
  close(modules: Module[], needsBase: NeedsBase): void {
    const policy = openPolicy({ ...this.#policy.source, document: this.#document });
    for (const module of modules) {
      const { home, url, program } = module;
      const entry = this.entryAt(home);
      const own = [judgeUrl(policy, home)];
      const open = unpinnedAttributesOf(policy, own, module);
      // The extension .cjs is no leave to run CommonJS.
      const settled = program.format === "commonjs" ? fieldAlong(own, "format") : settledFormat(own);
      if (settled !== program.format) entry.format = program.format;
      if (program.charset !== "utf-8" || open.includes("charset") || entry.charset)
        entry.charset = program.charset;
      const isMoved =
        url !== (entry.base === undefined ? home : addressOf(entry.base, home)) && usesItsUrl(policy, module);
      if ((isMoved || needsBase(policy, home, open)) && !hasTwoBases(module)) entry.base = url;
      // The map is how `prune` and `update` know, with no request, that the asset belongs to this module.
      for (const asset of module.found?.assets ?? [])
        if (isPin(policy.resourceAt(addressOf(asset, url))?.entry)) this.list(home, asset);
    }
  }

  #newPinAt(url: string): PolicyEntry {
    const entry = this.entryAt(url);
    if (!isPin(entry)) this.added.add(url);
    return entry;
  }

  /** Lists one more import of a module, unless its map says something of that already. */
  list(url: string, specifier: string): boolean {
    const entry =
      this.#document.policy.resources[this.#findKey(url) ?? this.#newKeys.get(lookupKey(url)) ?? url];
    if (typeof entry?.dependencies !== "object" || Object.hasOwn(entry.dependencies, specifier)) return false;
    entry.dependencies = sortKeys({ ...entry.dependencies, [specifier]: true });
    return true;
  }
}

/** Some of its imports keep to pins beside its home, and the rest follow a redirect. No one `base` says that. */
function hasTwoBases(module: Module): boolean {
  return literalImportsOf(module).some(
    (specifier) =>
      isRelative(specifier) && module.importer.parse(specifier).url !== hrefOf(specifier, module.url),
  );
}

function usesItsUrl({ importMap }: Policy, { program, url, home }: Module): boolean {
  const dependsOnIt = ({ specifier }: ImportSite): boolean =>
    specifier === undefined ||
    isRelative(specifier) ||
    importMap.find(specifier, url)?.entry !== importMap.find(specifier, home)?.entry;
  return program.readsMeta || program.imports.some(dependsOnIt);
}

/** The local bundles that must be signed again after `urls` are pinned. Empty text stands for "some bundle". */
export function bundlesToSign(policy: Policy, urls: Iterable<string>): string[] {
  const bundles = [...urls].flatMap((url) => {
    const rule = policy.ruleFor(url);
    if (rule?.releases) return [];
    return rule?.signers ? [rule.bundle ?? ""] : policy.strict ? [""] : [];
  });
  return [...new Set(bundles)];
}
