import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import type { CompartmentField } from "../../core/policy/document.js";
import { type Compartment, compartmentFor } from "../../core/policy/isolation/compartment.js";
import { grantingFieldOf } from "../../core/policy/isolation/grants.js";
import type { Policy } from "../../core/policy/policy.js";
import { followPinnedRedirects, type Hop } from "../../core/policy/route.js";
import { listedImportsOf, literalImportsOf, redirectsTo, remotePins, topPins } from "../pin/entries.js";
import { placeModules } from "./place-modules.js";

/** What a command knows beyond the policy. */
export interface Known {
  modules?: Module[];
  /** The URLs that the app imports itself. */
  starts?: string[];
  /** Imports that were made at run time, each from an importer to a URL. */
  links?: [string, string][];
}

/** The hops from `url` by the policy's redirects. Empty when it has no rule. */
export function routeOf(policy: Policy, url: string): Hop[] {
  const rule = policy.ruleFor(url);
  const first = rule ? [{ url: addressOf(url), rule }] : [];
  const hops = rule ? catchRefusal(() => followPinnedRedirects(policy, first)) : first;
  return isRefusal(hops) ? first : hops;
}

/** The compartment that `url` gets when the app imports it. */
export function ownCompartmentOf(policy: Policy, url: string): Compartment | undefined {
  return compartmentFor(policy, undefined, routeOf(policy, url));
}

/** Where each module would run under a policy that may not be written yet. URLs are compared by `lookupKey`. */
export class Layout {
  readonly #policy: Policy;
  /** The remote URLs that each module was seen to import, or to redirect to. */
  readonly #seen = new Map<string, string[]>();
  readonly #imports = new Map<string, string[]>();
  readonly #places = new Map<string, Map<string | undefined, Compartment | undefined>>();

  constructor(policy: Policy, { modules = [], starts = [], links = [] }: Known = {}) {
    this.#policy = policy;
    const link = (from: string, targets: string[]): void =>
      void this.#seen.set(lookupKey(from), [...(this.#seen.get(lookupKey(from)) ?? []), ...targets]);
    for (const [from, to] of [...links, ...modules.flatMap(redirectsTo)]) link(from, [to]);
    for (const module of modules) {
      const targets = literalImportsOf(module).map((specifier) => module.importer.targetOf(specifier));
      link(
        module.home,
        targets.filter(({ kind }) => kind === "remote").map(({ url }) => url),
      );
    }
    const urls = [...new Set([...remotePins(policy), ...this.#seen.keys()])];
    const isolating = [...policy.resources]
      .filter(([, { entry }]) => entry.isolate || entry.sandbox)
      .map(([url]) => url);
    const roots = [...starts.map(lookupKey), ...isolating, ...topPins(urls, (url) => this.importsOf(url))];
    for (const { url, compartment } of placeModules(policy, roots, (url) => this.importsOf(url))) {
      const places = this.#places.get(url) ?? new Map();
      this.#places.set(url, places.set(compartment?.id, compartment));
    }
  }

  /** The URLs that `url` imports, or redirects to. */
  importsOf(url: string): string[] {
    const imports = this.#imports.get(url) ?? [
      ...new Set([
        ...(this.#seen.get(url) ?? []).map(lookupKey),
        ...(listedImportsOf(this.#policy, url) ?? []),
      ]),
    ];
    this.#imports.set(url, imports);
    return imports;
  }

  compartmentsOf(url: string): Compartment[] {
    return [...(this.#places.get(lookupKey(url))?.values() ?? [])].filter((place) => place !== undefined);
  }

  /** The field that confines it. Where it runs in several places, a sandbox counts first. */
  fieldAt(url: string): CompartmentField | undefined {
    const compartments = this.compartmentsOf(url);
    return compartments[0] && grantingFieldOf({ sandbox: compartments.some(({ sandbox }) => sandbox) });
  }

  /** Something is known to import it with no isolation. */
  runsPlain(url: string): boolean {
    return this.#places.get(lookupKey(url))?.has(undefined) === true;
  }
}
