import path from "node:path";
import { pathToFileURL } from "node:url";
import { isPlainUrl, isRemote, splitUrl, withoutQuery } from "../../common/url/address.js";
import { lenientPath, lenientUrl, lookupKey } from "../../common/url/matching.js";
import {
  COMPARTMENT_FIELDS,
  type DependencyMap,
  FROM_RELEASE,
  type PolicyDocument,
  type PolicyEntry,
  type Section,
} from "./document.js";
import { ImportMap } from "./import-map.js";
import { entryIdentity, entryUrl } from "./keys.js";
import { type Entries, EVERY_FILE, type FileNames, LocalEntries } from "./local-entries.js";
import type { Isolating, Match, Rule } from "./rule.js";
import { entrySetting } from "./rule.js";
import { joinTwins } from "./twins.js";

/** One policy file, as plain data that can be sent to another thread. */
export interface LayerSource {
  document: PolicyDocument;
  /** The folder that relative paths start from. */
  folder: string;
  /** The file and its bytes. There is none when `--allow-import` is the whole policy. */
  file?: string;
  bytes?: Uint8Array;
  /** Scopes from the command line. They only fill in what the file leaves unset. */
  extraScopes?: string[];
  /** The files that its signers name, by their paths as written, where those are not to be read from the disk. */
  files?: Map<string, Uint8Array>;
}

export function folderUrl(folder: string): string {
  return pathToFileURL(folder + path.sep).href;
}

/** One policy file, indexed so that it finds the rule for a URL. */
export class Layer {
  /** The path or the URL of a baseline. The project's own policy has no name. */
  readonly name: string | undefined;
  readonly document: PolicyDocument;
  readonly baseUrl: string;
  readonly importMap: ImportMap;
  readonly files: LayerSource["files"];
  /** Whether any entry has `signers`, `threshold` or `releases`. Where none has, a start skips looking for them. */
  usesSignatures = false;
  /** The same for `isolate` and `sandbox`. */
  isolates = false;
  readonly #folder: string;
  readonly #fileNames: FileNames;
  readonly #resources: Map<string, Match>;
  readonly #scopes: Map<string, Match>;
  readonly #extraScopes: Map<string, Match>;
  readonly #lenientScopes = new Map<string, Match[]>();
  #hasOddKey: boolean | undefined;
  #lenientResources: Set<string> | undefined;
  #deniedResources: Map<string, Match> | undefined;
  #resourcePaths: Set<string> | undefined;
  #isolatedByPath: Map<string, Isolating[]> | undefined;
  #local: LocalEntries | undefined;

  constructor(source: LayerSource, fileNames: FileNames, name?: string) {
    this.name = name;
    this.document = source.document;
    this.files = source.files;
    this.#folder = source.folder;
    this.#fileNames = fileNames;
    this.baseUrl = folderUrl(source.folder);
    this.importMap = new ImportMap(source.document, this.baseUrl);
    this.#resources = this.#index("resources", source.document.policy.resources);
    this.#scopes = this.#index("scopes", source.document.policy.scopes);
    const extra = (source.extraScopes ?? []).map((key) => [key, { dependencies: true }]);
    this.#extraScopes = this.#index("scopes", Object.fromEntries(extra));
    for (const [identity, match] of this.#scopes) {
      const key = lenientUrl(identity).replace(/\/$/, "");
      this.#lenientScopes.set(key, [...(this.#lenientScopes.get(key) ?? []), match]);
    }
  }

  /** An absolute path for one that is written in the policy. */
  resolvePath(written: string): string {
    return path.resolve(this.#folder, written);
  }

  resourceAt(url: string): Match | undefined {
    return this.#resources.get(url) ?? this.#resources.get(lookupKey(url));
  }

  /** The `dependencies` map that a resource sets itself. */
  ownMapOf(url: string): DependencyMap | undefined {
    const dependencies = this.resourceAt(url)?.entry.dependencies;
    return typeof dependencies === "object" ? dependencies : undefined;
  }

  /** Whether a resource has this URL's origin and path, with any query. */
  hasResourceOnPath(url: string): boolean {
    this.#resourcePaths ??= new Set([...this.#resources.keys()].map(withoutQuery));
    return this.#resourcePaths.has(withoutQuery(lookupKey(url)));
  }

  /** Each resource by its absolute URL. */
  get resources(): ReadonlyMap<string, Match> {
    return this.#resources;
  }

  /** The entries that the file holds under two spellings of one URL. */
  get twins(): Match[] {
    return [...this.#scopes.values(), ...this.#resources.values()].filter(({ twin }) => twin !== undefined);
  }

  /** `url` is as `hrefOf` gives it. Undefined when no entry matches, or when it is to be requested and is ambiguous. */
  ruleFor(url: string, isRequested = true): Rule | undefined {
    let key = this.#resources.has(url) ? url : lookupKey(url);
    let local: Entries | undefined;
    if (!isRemote(key)) [key, local] = this.#localEntries().locate(key);
    const resource = (local?.resources ?? this.#resources).get(key);
    const matches = resource ? [resource] : [];
    // A resource is never ambiguous, so with no scope there is nothing more to find.
    if (!resource || this.#scopes.size + this.#extraScopes.size > 0) {
      const [origin, urlPath] = splitUrl(key);
      collectAlong(local?.scopes ?? this.#scopes, origin, urlPath, matches);
      // On Windows a file may be on another host, and is a file all the same.
      if (local && origin !== EVERY_FILE && origin.startsWith(EVERY_FILE))
        collectAlong(local.scopes, EVERY_FILE, "", matches);
      collectAlong(this.#extraScopes, origin, urlPath, matches);
      if (matches.length === 0) return undefined;
      if (isRequested && !resource && isRemote(key) && this.#isAmbiguous(key, matches)) return undefined;
      const file = !local && key.includes("?") ? this.#resourceBehindQuery(key, matches) : undefined;
      if (file) matches.splice(resource ? 1 : 0, 0, file);
    }

    const rule: Rule = { matches };
    for (let index = matches.length - 1; index >= 0; index--) Object.assign(rule, matches[index]?.entry);
    rule.deny = matches.some(({ entry }) => entry.deny);
    if (rule.integrity === FROM_RELEASE) {
      // A nearer scope may have ended the releases, and then only a pin will do.
      rule.isPinnedByRelease = rule.releases === true;
      rule.integrity = rule.isPinnedByRelease;
    }
    const onPath = this.isolates && !local ? this.#isolatedOnPathOf(key) : undefined;
    const alike = onPath?.filter(({ field }) => resource?.entry[field] === undefined);
    if (alike?.length) rule.isolatedAlike = alike;
    return rule;
  }

  /**
   * The resource without a query that also applies to `url`, which has one. Most servers ignore a query, so
   * `bad.mjs?v=1` must not get past a `deny` on `bad.mjs`, unless that exact URL has a resource of its own.
   * A release always ignores the query, so there the file's whole entry applies.
   */
  #resourceBehindQuery(url: string, matches: Match[]): Match | undefined {
    const file = withoutQuery(url);
    if (entrySetting({ matches }, "releases")?.entry.releases) return this.#resources.get(file);
    if (matches[0]?.section === "resources") return undefined;
    this.#deniedResources ??= new Map(
      [...this.#resources]
        .filter(([, { entry }]) => entry.deny)
        .map(([key, match]) => [lenientUrl(key), match]),
    );
    return this.#deniedResources.get(lenientUrl(file));
  }

  #isolatedOnPathOf(url: string): Isolating[] | undefined {
    if (!this.#isolatedByPath) {
      const byPath = new Map<string, Isolating[]>();
      this.#resources.forEach((match, key) => {
        for (const field of COMPARTMENT_FIELDS)
          if (match.entry[field])
            byPath.set(withoutQuery(key), [...(byPath.get(withoutQuery(key)) ?? []), { match, field }]);
      });
      this.#isolatedByPath = byPath;
    }
    return this.#isolatedByPath.get(withoutQuery(url));
  }

  /** A `file:` URL with its path as the disk spells it. */
  respell(url: string): string {
    return this.#localEntries().respell(url);
  }

  #localEntries(): LocalEntries {
    this.#local ??= new LocalEntries({ resources: this.#resources, scopes: this.#scopes }, this.#fileNames);
    return this.#local;
  }

  /** A server may read `/a//b` or `/a%2Fb` as `/a/b`. That must neither leave a scope nor dodge an entry. */
  #isAmbiguous(url: string, matches: Match[]): boolean {
    const [origin, urlPath] = splitUrl(url);
    const lenient = lenientPath(urlPath);
    if (lenient === undefined) return true;
    this.#hasOddKey ??= [...this.#scopes.keys(), ...this.#resources.keys()].some(
      (key) => lenientUrl(key) !== key,
    );
    if (lenient === urlPath && !this.#hasOddKey) return false;
    this.#lenientResources ??= new Set([...this.#resources.keys()].map(lenientUrl));
    const readings = lenient === urlPath ? [url] : [lenientUrl(url), origin + lenient];
    return (
      readings.some((reading) => this.#lenientResources?.has(reading)) ||
      collectAlong(this.#lenientScopes, origin, lenient, [])
        .flat()
        .some((match) => !matches.includes(match))
    );
  }

  #index(section: Section, entries: Record<string, PolicyEntry>): Map<string, Match> {
    const index = new Map<string, Match>();
    for (const key of Object.keys(entries)) {
      const url = isPlainUrl(key) ? undefined : entryUrl(key, this.baseUrl);
      const identity = url ? entryIdentity(url, section) : key;
      const entry = entries[key] as PolicyEntry;
      const match: Match = { key, section, entry };
      if (entry.signers || entry.threshold || entry.releases) this.usesSignatures = true;
      if (entry.isolate || entry.sandbox) this.isolates = true;
      if (this.name !== undefined) match.layer = this.name;
      const twin = index.get(identity);
      index.set(identity, twin ? joinTwins(twin, match) : match);
    }
    return index;
  }
}

/** Adds to `found` what `index` holds for a path and for each folder above it, longest first. */
export function collectAlong<T>(index: Map<string, T>, origin: string, urlPath: string, found: T[]): T[] {
  if (index.size === 0) return found;
  for (let end = urlPath.length; ; end = urlPath.lastIndexOf("/", end - 1)) {
    const value = index.get(origin + urlPath.slice(0, end));
    if (value) found.push(value);
    if (end <= 0) return found;
  }
}
