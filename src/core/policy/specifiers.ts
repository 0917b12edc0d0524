import { isBuiltin } from "node:module";
import {
  hrefOfSpecifier,
  isRelative,
  isRemote,
  looksRemote,
  withoutFragment,
} from "../../common/url/address.js";
import { climbsOut, lenientUrl, lookupKey } from "../../common/url/matching.js";

/** What a specifier names. `url` is also how the audit log spells it. */
export type Target =
  | { kind: "remote" | "builtin" | "local"; url: string }
  | { kind: "package"; url: string; name: string; specifier: string; range?: string; isJsr?: boolean }
  | { kind: "invalid"; url: string };

export type PackageTarget = Extract<Target, { kind: "package" }>;

const PACKAGE = /^((?:@[^/@]+\/)?[^/@]+)(?:@([^/]*))?(\/.*)?$/s;

/** `base` is the URL that a relative specifier starts from. */
export function parseSpecifier(specifier: string, base: string): Target {
  const relative = isRelative(specifier);
  if (!relative && isBuiltin(specifier))
    return { kind: "builtin", url: `node:${specifier.replace(/^node:/, "")}` };
  const url = hrefOfSpecifier(specifier, base);
  if (!url) return relative ? { kind: "invalid", url: specifier } : parsePackage(specifier, false);
  if (isRemote(url)) return { kind: "remote", url };
  if (url.startsWith("node:")) return { kind: "builtin", url };
  if (url.startsWith("npm:")) return parsePackage(specifier.trim().replace(/^npm:\/?/i, ""), true);
  if (url.startsWith("jsr:")) {
    // Package managers install a JSR package under its own name.
    const target = parsePackage(specifier.trim().replace(/^jsr:\/?/i, ""), true);
    return target.kind === "package" ? { ...target, isJsr: true } : { kind: "invalid", url };
  }
  return { kind: /^(?:file|data|blob):/.test(url) ? "local" : "invalid", url };
}

function parsePackage(text: string, mayHaveRange: boolean): Target {
  const [, name, range, subpath = ""] = PACKAGE.exec(text) ?? [];
  const staysInside =
    name &&
    !/^[.#]|\/\.|[%\\:?\s]/.test(name) &&
    !/[^ -~\xa0-\uffff]|\\/.test(subpath) &&
    !climbsOut(subpath);
  if (!staysInside || (range !== undefined && !mayHaveRange)) return { kind: "invalid", url: text };
  return { kind: "package", url: `npm:${name}${subpath}`, name, specifier: name + subpath, range };
}

/** A specifier by which Node loads the target from anywhere. */
export function specifierOf(target: Target): string {
  return target.kind === "package" ? target.specifier : target.url;
}

/** One key for every spelling of a target, as `fs` and `node:fs`, or `ms` and `npm:ms@2`. */
export function targetKey({ kind, url }: Target): string {
  return kind === "remote" ? lookupKey(url) : kind === "local" ? withoutFragment(url) : url;
}

/** A `targetKey` as a lenient server or Node's resolver would read it: `pkg/.//%61.js` is `pkg/a.js`. */
export function lenientKey(key: string): string {
  if (key.startsWith("npm:"))
    return `npm:${lenientUrl(`//npm//${key.slice("npm:".length).trimEnd()}`).slice("//npm/".length)}`;
  return /^(?:https?|file):/.test(key) ? lenientUrl(key) : key;
}

/** The longest key of `map` that is `key` itself, or ends in `/` and begins it. */
export function findKey(map: { has(key: string): boolean }, key: string): string | undefined {
  if (map.has(key)) return key;
  for (
    let slash = key.lastIndexOf("/");
    slash >= 0;
    slash = slash > 0 ? key.lastIndexOf("/", slash - 1) : -1
  ) {
    const prefix = key.slice(0, slash + 1);
    if (map.has(prefix)) return climbsOut(key.slice(slash + 1)) ? undefined : prefix;
  }
  return undefined;
}

/** Whether a local file's import is for the gate and not for Node, by what the import map makes of it. */
export function isForGate(mapped: string | null): boolean {
  return mapped === null || looksRemote(mapped) || mapped.startsWith("jsr:");
}
