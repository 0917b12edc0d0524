import { looksRemote } from "../common/url/address.js";
import { ImportMap, PACKAGE_SCHEME } from "../core/policy/import-map.js";
import { isForGate, parseSpecifier } from "../core/policy/specifiers.js";
import type { HookSettings } from "../protocol/gate-calls.js";
import { DIST_URL } from "./local-guard.js";

/** The policy's import map as the hooks need it: for telling which specifiers are the gate's business. */
export class Names {
  readonly #map: ImportMap;
  readonly #baseUrl: string;
  readonly #signsImportMap: boolean;

  constructor({ importMap, baseUrl, signsImportMap }: HookSettings) {
    this.#signsImportMap = signsImportMap;
    this.#map = new ImportMap(importMap, baseUrl);
    this.#baseUrl = baseUrl;
  }

  /** What Node is to resolve, or null for a name that is blocked. Node does not know `npm:` and `jsr:`. */
  forNode(specifier: string, parent: string | undefined): string | null {
    const mapped = this.#mapped(specifier, parent);
    const target =
      mapped !== null && PACKAGE_SCHEME.test(mapped) ? parseSpecifier(mapped, this.#baseUrl) : undefined;
    return target?.kind === "package" ? target.specifier : mapped;
  }

  isGated(specifier: string, parent: string | undefined): boolean {
    return looksRemote(specifier) || isForGate(this.#mapped(specifier, parent));
  }

  /** Whether the map changes this import, and a signature may cover the map. The gate must then compare the two. */
  needsSignedMap(specifier: string, parent: string | undefined): boolean {
    return this.#signsImportMap && this.#mapped(specifier, parent) !== specifier;
  }

  /** For the API, whose caller is not known. */
  isGatedAnywhere(specifier: string): boolean {
    return this.isGated(specifier, this.#baseUrl);
  }

  /** The entry point is no import, and extmod's own files are not the program's. */
  #mapped(specifier: string, parent: string | undefined): string | null {
    const mapping =
      parent === undefined || parent.startsWith(DIST_URL) ? undefined : this.#map.find(specifier, parent);
    return mapping ? mapping.specifier : specifier;
  }
}
