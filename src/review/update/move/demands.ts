// What the policy demands of the old URLs is demanded of the new ones too.

import { sortKeys } from "../../../common/json/json.js";
import { hrefOf, isRemote, looksRemote, splitUrl } from "../../../common/url/address.js";
import { formatByExtension } from "../../../core/format.js";
import type { Module } from "../../../core/module.js";
import type { DependencyMap, PolicyDocument, PolicyEntry, Section } from "../../../core/policy/document.js";
import { COMPARTMENT_FIELDS, isPin } from "../../../core/policy/document.js";
import { entryIdentity, entryUrl } from "../../../core/policy/keys.js";
import type { Policy } from "../../../core/policy/policy.js";
import { entrySetting, keepsSignatures, type Rule } from "../../../core/policy/rule.js";
import { ownEntriesOf } from "../../../core/policy/source.js";
import { needsCharset } from "../../../core/reading.js";
import { keyFinder } from "../../../policy/edit.js";
import { openPolicy } from "../../../policy/open.js";
import { fieldsToCarry } from "../../isolation/fields.js";
import { literalImportsOf, pinnedRouteOf, remotePins } from "../../pin/entries.js";
import { isGeneratedMap } from "../../pin/unpin.js";
import { limitsOf, valuesForImports } from "../new-imports.js";
import { prefixesOf, type Relocation, Relocations } from "./relocation.js";

/** A new module, and the URL that it has or would have had in the old graph. */
export interface Counterpart extends Relocation {
  /** Undefined when it cannot be read without the old entry's `format`. */
  module: Module | undefined;
}

export interface Carried {
  url: string;
  fields: PolicyEntry;
}

interface Place extends Relocation {
  section: Section;
}

const isNarrowed = (dependencies: Rule["dependencies"]): boolean => (dependencies ?? true) !== true;

/** Writes into `document` what `reviewed` demands at the old URLs and not at the new. No entry that it adds admits anything. */
export class Demands {
  readonly #carried: Carried[] = [];
  readonly #document: PolicyDocument;
  readonly #reviewed: Policy;
  #ownEntries: Policy | undefined;
  readonly #folders: Relocation[];
  readonly #moves: Relocations;
  #current: Policy;

  constructor(document: PolicyDocument, reviewed: Policy, folders: Relocation[]) {
    this.#document = document;
    this.#reviewed = reviewed;
    this.#folders = folders;
    this.#moves = new Relocations(folders);
    this.#current = reviewed;
  }

  /** `hasMoved` says which entries below the moved folders are part of the move. */
  carry(counterparts: Counterpart[], hasMoved: (url: string) => boolean): Carried[] {
    // From the outside in, so that a module gets only what no scope can say for it.
    for (const place of this.#places(new Set(counterparts.map(({ to }) => to)), hasMoved)) {
      const fields = this.#missing(place, this.#current.ruleFor(place.to));
      if (Object.keys(fields).length === 0) continue;
      const isUncovered = !fields.deny && !this.#current.ruleFor(place.to);
      this.#write(place, isUncovered ? { integrity: false, ...fields } : fields);
      this.#carried.push({ url: place.to, fields });
      this.#current = openPolicy({ ...this.#reviewed.source, document: structuredClone(this.#document) });
    }
    for (const counterpart of counterparts) this.#carryToModule(counterpart);
    return this.#carried;
  }

  /** Each moved folder, and each entry below one that is no pin. */
  #places(moved: Set<string>, hasMoved: (url: string) => boolean): Place[] {
    const policy = this.#reviewed;
    const foreign = remotePins(policy).filter(
      (url) => !moved.has(url) && !policy.resourceAt(url)?.entry.redirect,
    );
    const foreignFolders = new Set(foreign.flatMap(prefixesOf));
    const oldFolders = new Set(this.#folders.map(({ from }) => from));
    // A scope there would bind modules that have no part in the move.
    const isShared = ({ to }: Relocation): boolean =>
      foreignFolders.has(to) || (splitUrl(to)[1] === "" && policy.ruleFor(`${to}/`) !== undefined);
    const places = this.#folders
      .filter((folder) => !isShared(folder))
      .map(({ from, to }): Place => ({ section: "scopes", from: `${from}/`, to: `${to}/` }));
    for (const section of ["scopes", "resources"] as const) {
      for (const [key, entry] of Object.entries(policy.document.policy[section])) {
        if (isPin(entry) && !policy.ruleFor(key)?.deny) continue;
        const url = entryIdentity(entryUrl(key, policy.baseUrl) as string, section);
        const isFolder = section === "scopes" && oldFolders.has(url);
        const to = isRemote(url) && !isFolder && hasMoved(url) ? this.#moves.relocate(url) : undefined;
        const end = section === "scopes" ? "/" : "";
        if (to !== undefined) places.push({ section, from: url + end, to: to + end });
      }
    }
    return places.sort((a, b) => splitUrl(a.to)[1].length - splitUrl(b.to)[1].length);
  }

  #carryToModule({ from, to, module }: Counterpart): void {
    // What the project demanded of the old version moves with it, even if that version is revoked.
    this.#ownEntries ??= openPolicy(ownEntriesOf(this.#reviewed.source));
    const route = pinnedRouteOf(this.#ownEntries, from)?.map(({ url }): string => url) ?? [from];
    const home = route.at(-1) as string;
    if (home === to) return;
    const place: Place = { section: "resources", from: home, to };
    const now = this.#current.ruleFor(to);
    const { integrity: _, ...fields } = this.#missing(place, now);
    // The signers of every hop applied to the old content.
    for (const hop of route.slice(0, -1))
      Object.assign(fields, this.#missingSigners({ from: hop, to }, { matches: [], ...now, ...fields }));
    const { charset } = this.#reviewed.resourceAt(home)?.entry ?? {};
    if (charset && !now?.charset && module && needsCharset(module.content.bytes)) fields.charset = charset;
    const map = module && this.#mapFor(place, module);
    const limits = limitsOf(map ?? {});
    const shown = Object.keys(limits).length > 0 ? { ...fields, dependencies: limits } : fields;
    if (Object.keys(shown).length > 0) this.#carried.push({ url: to, fields: shown });
    if (map) fields.dependencies = map;
    if (Object.keys(fields).length > 0)
      this.#write(place, isPin(now) ? fields : { integrity: false, ...fields });
  }

  #missing(place: Place, now: Rule | undefined): PolicyEntry {
    const old = this.#reviewed.ruleFor(place.from);
    if (!old || now?.deny) return {};
    if (old.deny) return { deny: true };
    const fields = this.#missingSigners(place, now);
    if (old.integrity === false && (now?.integrity ?? true) === true) fields.integrity = false;
    // A release manifest lies in the folder of its scope, so only that scope can take its releases along.
    const site = entrySetting(old, "releases")?.key.replace(/\/?$/, "/");
    if (old.releases && site === place.from && !now?.releases) fields.releases = true;
    const hasOwnMap = isPin(old) && this.#reviewed.ownMapOf(place.from) !== undefined;
    const differs = JSON.stringify(old.dependencies) !== JSON.stringify(now?.dependencies);
    if (isNarrowed(old.dependencies) && differs && !hasOwnMap && !this.#isChosen(place, "dependencies"))
      fields.dependencies =
        typeof old.dependencies === "object" ? this.#relocateKeys(old.dependencies, place.from) : false;
    const carried = fieldsToCarry(old, now ?? {});
    for (const field of COMPARTMENT_FIELDS)
      if (carried[field] && !(now?.[field] && this.#isChosen(place, field))) fields[field] = carried[field];
    // A scope gets `ssr` only from its own counterpart, since it may cover more than the modules that move.
    const isOwnSsr =
      place.section === "resources" || entrySetting(old, "ssr")?.key.replace(/\/?$/, "/") === place.from;
    if (Boolean(old.ssr) !== Boolean(now?.ssr) && (isOwnSsr || !old.ssr) && !this.#isChosen(place, "ssr"))
      fields.ssr = old.ssr === true;
    if (old.package && !now?.package && place.section === "scopes") fields.package = old.package;
    if (old.compilerOptions && !now?.compilerOptions) fields.compilerOptions = old.compilerOptions;
    // `pin` writes "module" only so that no header has a say.
    const [before, after] = [place.from, place.to].map(formatByExtension);
    if (old.format && !now?.format && before === after && (old.format !== "module" || before))
      fields.format = old.format;
    return fields;
  }

  #missingSigners(place: Relocation, now: Rule | undefined): PolicyEntry {
    const old = this.#reviewed.ruleFor(place.from);
    if (!old?.signers || (now && keepsSignatures(old, now))) return {};
    const needsMore = now !== undefined && keepsSignatures({ ...old, threshold: 1 }, now);
    if (this.#isChosen(place, needsMore ? "threshold" : "signers")) return {};
    const { signers, threshold, bundle } = old;
    const location = bundle && looksRemote(bundle) ? (this.#moves.relocate(bundle) ?? bundle) : bundle;
    return {
      ...(!needsMore && { signers }),
      ...(threshold && { threshold }),
      ...(location && !this.#isChosen(place, "bundle") && { bundle: location }),
    };
  }

  /** Whether the user has set `field` for the new URL and not for the old. That choice stands. */
  #isChosen({ from, to }: Relocation, field: keyof PolicyEntry): boolean {
    const rule = this.#reviewed.ruleFor(to);
    const match = rule && entrySetting(rule, field);
    if (!match || this.#reviewed.ruleFor(from)?.matches.includes(match)) return false;
    const { dependencies } = match.entry;
    const isPinsMap = isPin(match.entry) && isGeneratedMap(dependencies);
    return field !== "dependencies" || (isNarrowed(dependencies) && !isPinsMap);
  }

  /** The old pin's own map, for the new code. As in any update, a new import is listed and a refusal holds. */
  #mapFor(place: Place, module: Module): DependencyMap | undefined {
    const entry = this.#reviewed.resourceAt(place.from)?.entry;
    if (!entry?.dependencies || !isPin(entry)) return undefined;
    const written = entry.dependencies === true ? {} : entry.dependencies;
    const old = this.#relocateKeys(written, place.from);
    const chosen = this.#isChosen(place, "dependencies")
      ? this.#reviewed.ruleFor(place.to)?.dependencies
      : undefined;
    if (chosen === false) return undefined;
    const limits = limitsOf(old);
    const map: DependencyMap = {
      ...(typeof chosen === "object" ? chosen : this.#reviewed.ownMapOf(place.to)),
    };
    const { computesImports } = module.program;
    for (const [key, value] of chosen ? [] : Object.entries(old))
      if (computesImports || key.endsWith("/")) map[key] = value;
    const valueFor = valuesForImports(module.importer, old);
    for (const specifier of literalImportsOf(module)) {
      const value = valueFor(specifier);
      if (value !== undefined && !(chosen && value === true)) map[specifier] = value;
    }
    return sortKeys({ ...map, ...limits });
  }

  /** A grant moves with its target. A refusal holds at both URLs. */
  #relocateKeys(map: DependencyMap, importer: string): DependencyMap {
    const moved = Object.entries(map).map(([key, value]) => {
      const url = key.startsWith("/") ? hrefOf(key, importer) : key;
      return [(url && this.#moves.relocate(url)) ?? key, value];
    });
    return { ...Object.fromEntries(moved), ...limitsOf(map) };
  }

  #write({ section, to }: Place, fields: PolicyEntry): void {
    const entries = this.#document.policy[section];
    const key =
      (section === "resources"
        ? this.#current.resourceAt(to)?.key
        : keyFinder(this.#document, section, this.#reviewed.baseUrl)(to)) ?? to;
    entries[key] = Object.assign(entries[key] ?? {}, structuredClone(fields));
  }
}
