// The policy's `imports` and `importScopes`, resolved as the HTML standard has it.
import { hrefOf, hrefOfSpecifier } from "../../common/url/address.js";
import { climbsOut } from "../../common/url/matching.js";
import type { PolicyDocument, SpecifierMap } from "./document.js";

export type ImportMapSource = Pick<PolicyDocument, "imports" | "importScopes">;

/** One entry as it is written. `scope` is its key in `importScopes`. */
export interface MapEntry {
  scope: string | undefined;
  key: string;
  target: string | null;
}

export interface Mapping {
  entry: MapEntry;
  /** Null when the name is blocked. */
  specifier: string | null;
}

const SPECIAL_SCHEME = /^(?:https?|file|wss?|ftp):/;
export const PACKAGE_SCHEME = /^(?:npm|jsr):/;

/** The standard's URL-like specifier. Unlike for Node, `.` and `..` are bare names here. */
export function asUrlLike(text: string, base: string): string | undefined {
  return hrefOf(text, /^\.{0,2}\//.test(text) ? base : undefined);
}

/** The standard matches a URL by a prefix only if its scheme is one of the web's. */
export function takesPrefix(url: string | undefined): boolean {
  return url === undefined || SPECIAL_SCHEME.test(url);
}

export function mapEntriesOf({ imports, importScopes }: ImportMapSource): MapEntry[] {
  const maps: [string | undefined, SpecifierMap | undefined][] = [
    [undefined, imports],
    ...Object.entries(importScopes ?? {}),
  ];
  return maps.flatMap(([scope, map]) =>
    Object.entries(map ?? {}).map(([key, target]) => ({ scope, key, target })),
  );
}

export function pathOfEntry({ scope, key }: MapEntry): string[] {
  return scope === undefined ? ["imports", key] : ["importScopes", scope, key];
}

export class ImportMap {
  readonly isEmpty: boolean;
  readonly #base: string;
  /** The entries of each scope by their normal keys, longest scope first. The top level is the scope "". */
  readonly #scopes: [string, Map<string, MapEntry>][];

  /** `base` is the policy's folder. */
  constructor(source: ImportMapSource, base: string) {
    const scopes = new Map<string, Map<string, MapEntry>>();
    this.#base = base;
    for (const entry of mapEntriesOf(source)) {
      const [scope, key] = this.normalKeysOf(entry);
      scopes.set(scope, (scopes.get(scope) ?? new Map()).set(key, entry));
    }
    this.#scopes = [...scopes].sort(([a], [b]) => b.length - a.length);
    this.isEmpty = scopes.size === 0;
  }

  normalKeysOf({ scope, key }: MapEntry): [scope: string, key: string] {
    return [
      scope === undefined ? "" : (hrefOf(scope, this.#base) ?? scope),
      asUrlLike(key, this.#base) ?? key,
    ];
  }

  /** Undefined when the map leaves the specifier alone. */
  find(specifier: string, importer = this.#base): Mapping | undefined {
    if (this.isEmpty) return undefined;
    const url = asUrlLike(specifier, importer);
    const wanted = url ?? specifier;
    const byPrefix = takesPrefix(url);
    for (const [scope, entries] of this.#scopes) {
      if (scope !== "" && scope !== importer && !(scope.endsWith("/") && importer.startsWith(scope)))
        continue;
      for (let end = wanted.length; end > 0; end = byPrefix ? previousFolderEnd(wanted, end) : 0) {
        const entry = entries.get(wanted.slice(0, end));
        if (entry) return { entry, specifier: this.#apply(entry.target, wanted.slice(end)) };
      }
    }
    return undefined;
  }

  /** Beyond the standard, a target may name an installed package. */
  #apply(target: string | null, rest: string): string | null {
    if (target === null) return null;
    const url = hrefOfSpecifier(target, this.#base);
    if (url === undefined && target.includes(":")) return null;
    const start = url ?? target;
    if (rest === "") return start;
    const joined = url === undefined || PACKAGE_SCHEME.test(url) ? start + rest : hrefOf(rest, url);
    return joined?.startsWith(start) && !climbsOut(joined.slice(start.length)) ? joined : null;
  }
}

/** Where the longest prefix ends that is shorter than `end`, and ends in a slash. */
function previousFolderEnd(text: string, end: number): number {
  return end < 2 ? 0 : text.lastIndexOf("/", end - 2) + 1;
}
