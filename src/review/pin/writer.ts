import { sortKeys } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { hasSecret, redactUrl } from "../../common/messages/redact.js";
import { withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Fault, Graph } from "../../gate/graph.js";
import { lastingHops, type Module } from "../../gate/module.js";
import { isPin, type PolicyDocument, type PolicyEntry } from "../../policy/document.js";
import { keyFinder } from "../../policy/edit.js";
import { Policy, type PolicySource } from "../../policy/policy.js";
import { entrySetting } from "../../policy/rule.js";
import { positionOf } from "../../source/scan.js";
import { entriesFor, pinUrlOf } from "./entries.js";

/** A missing package or a broken lazy import does not change what the rest of a graph holds. */
export function blocksPinning({ lazy, refusal }: Fault): boolean {
  return refusal.code === "INTEGRITY_MISMATCH" || !(lazy || refusal.code === "DEPENDENCY_NOT_FOUND");
}

export function modulesOf({ visits }: Graph): Module[] {
  return [...visits.values()].map(({ module }) => module);
}

/** What the reader should know of modules that are about to be pinned. */
export function pinWarnings(modules: Module[]): string[] {
  const warnings = modules.flatMap(({ program, url }) => {
    if (!program.scan || program.syntaxError)
      return [`${redactUrl(url)} cannot be parsed, so its imports are not followed.`];
    const computed = program.scan.imports.filter(({ specifier }) => specifier === undefined);
    return computed.map(({ offset }) => {
      // Transpiling moves lines, so the published text is searched instead.
      const at =
        program.code === program.text
          ? offset
          : Math.max(0, program.text.search(/\bimport\s*\(\s*(?:[^"'\s]|["'][^"']*["']\s*\+)/));
      const { line } = positionOf(program.text, at);
      return `${redactUrl(url)}:${line}: a computed import() on line ${line} cannot be followed. Run the program, then: extmod policy pin --from-audit`;
    });
  });
  const secrets = modules.map(pinUrlOf).filter(hasSecret);
  return [
    ...new Set([
      ...warnings,
      ...secrets.map(
        (url) => `${redactUrl(url)} is pinned with a query that looks secret. Prefer EXTMOD_AUTH_TOKENS.`,
      ),
    ]),
  ];
}

/** Adds pins to a policy that is being edited. */
export class PinWriter {
  /** The URLs that had no pin before. */
  readonly added = new Set<string>();
  readonly #document: PolicyDocument;
  readonly #policy: Policy;
  readonly #findKey: (url: string) => string | undefined;

  constructor(document: PolicyDocument, source: PolicySource) {
    this.#document = document;
    this.#policy = new Policy({ ...source, document: structuredClone(document) });
    this.#findKey = keyFinder(document, "resources", this.#policy.baseUrl);
  }

  entryAt(url: string, newKey = url): PolicyEntry {
    const { resources } = this.#document.policy;
    const key = this.#findKey(url) ?? newKey;
    resources[key] ??= {};
    return resources[key];
  }

  /** Never replaces a pin, nor `dependencies` that restrict the module already. */
  add(module: Module): void {
    for (const [url, { integrity, redirect, dependencies, ...rest }] of entriesFor(module)) {
      const entry = this.entryAt(url);
      if (!isPin(entry)) this.added.add(url);
      if (redirect !== undefined) {
        entry.redirect ??= redirect;
        continue;
      }
      const existing = typeof entry.integrity === "string" ? entry.integrity : undefined;
      if (entry.redirect !== undefined || (existing && module.content.mismatch(existing))) {
        throw new Problem(
          `The policy pins ${redactUrl(url)} differently by now. It is unchanged: review it with "extmod policy update".`,
        );
      }
      Object.assign(entry, { integrity: existing ?? integrity, ...rest });
      const rule = this.#policy.ruleFor(url);
      const setter = rule && entrySetting(rule, "dependencies");
      if ((setter?.entry.dependencies ?? true) === true && dependencies !== undefined)
        entry.dependencies ??= dependencies;
      if (entry.dependencies === true && setter?.section === "resources" && dependencies !== undefined)
        entry.dependencies = dependencies;
    }
    this.#allowPresigned(module);
  }

  /** Lists one more import of a module, unless its map says something of that already. */
  list(url: string, specifier: string): boolean {
    const entry = this.#document.policy.resources[this.#findKey(url) ?? lookupKey(url)];
    if (typeof entry?.dependencies !== "object" || Object.hasOwn(entry.dependencies, specifier)) return false;
    entry.dependencies = sortKeys({ ...entry.dependencies, [specifier]: true });
    return true;
  }

  /** A presigned hop is judged like any other, so it needs a rule. This one admits nothing that has no pin. */
  #allowPresigned({ hops, entry }: Module): void {
    for (const { url } of hops.slice(lastingHops(hops, entry).length)) {
      if (!this.#policy.ruleFor(url))
        this.#document.policy.scopes[withoutQuery(url)] ??= { integrity: false };
    }
  }
}

/** The local bundles that must be signed again after `urls` are pinned. Empty text stands for "some bundle". */
export function bundlesToSign(policy: Policy, urls: Iterable<string>): string[] {
  const bundles = [...urls].flatMap((url) => {
    const rule = policy.ruleFor(url);
    return rule?.signers ? [rule.bundle ?? ""] : policy.strict ? [""] : [];
  });
  return [...new Set(bundles)];
}
