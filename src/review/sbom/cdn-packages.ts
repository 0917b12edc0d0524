// Which package a URL serves: on a well-known CDN, or below a scope that names its package.

import { hrefOf, splitUrl } from "../../common/url/address.js";
import { lenientPath, lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import type { Policy } from "../../core/policy/policy.js";
import { decidingKey } from "../../core/policy/rule.js";

export interface CdnPackage {
  registry: "npm" | "github" | "jsr";
  name: string;
  /** Only an exact one. */
  version: string | undefined;
}

/** Each path has the groups `name` and `version`. */
type PathForm = [registry: CdnPackage["registry"], path: RegExp];

const WORD = "[\\w!~'()-][\\w!~'().-]*";
const NPM_NAME = `(?<name>(?:@${WORD}/)?${WORD})`;
const JSR_NAME = "(?<name>@[a-z\\d-]+/[a-z\\d-]+)";
const REPOSITORY = "(?<name>[\\w-]+/[\\w.-]+)";
/** esm.sh takes options after a `&`, and jspm.dev a format after a `!`. */
const VERSION = "(?:@(?<version>[^/&!]*))?(?:[/&!]|$)";

function form(registry: CdnPackage["registry"], ...parts: string[]): PathForm {
  return [registry, new RegExp(`^/${parts.join("")}`, "d")];
}

/** A build's number, and the `*` that makes every dependency external. */
const ESM_SH_LEAD = "(?:(?:v\\d+|stable)/)?\\*?";
/** Its own polyfills and tools, and previews of pull requests, which no registry has. */
const ESM_SH_OWN =
  "(?!(?:v\\d+|stable|node|gh|github\\.com|jsr|jsr\\.io|pr|pkg\\.pr\\.new|embed)/|(?:node_\\w+\\.js|error\\.js|build|run|tsx|x)$)";
const ESM_SH = [
  form("github", ESM_SH_LEAD, "(?:gh|github\\.com)/\\*?", REPOSITORY, VERSION),
  form("jsr", ESM_SH_LEAD, "jsr(?:\\.io)?/\\*?", JSR_NAME, VERSION),
  form("npm", ESM_SH_LEAD, ESM_SH_OWN, NPM_NAME, VERSION),
];
const JSDELIVR_GITHUB = form("github", "gh/", REPOSITORY, VERSION);
const JSDELIVR = [form("npm", "npm/", NPM_NAME, VERSION), JSDELIVR_GITHUB];
const JSPM_IO = [form("npm", "npm:", NPM_NAME, VERSION)];
const JSPM_DEV = [form("npm", "(?:npm:)?", NPM_NAME, VERSION)];

const FORMS_BY_HOST = new Map<string, PathForm[]>([
  ["esm.sh", ESM_SH],
  ["cdn.esm.sh", ESM_SH],
  ["raw.esm.sh", ESM_SH],
  ["cdn.jsdelivr.net", JSDELIVR],
  ["fastly.jsdelivr.net", JSDELIVR],
  ["gcore.jsdelivr.net", JSDELIVR],
  ["esm.run", [JSDELIVR_GITHUB, form("npm", "(?!gh/)", NPM_NAME, VERSION)]],
  ["unpkg.com", [form("npm", "(?!browse/)", NPM_NAME, VERSION)]],
  ["ga.jspm.io", JSPM_IO],
  ["jspm.dev", JSPM_DEV],
  ["dev.jspm.io", JSPM_DEV],
  [
    "cdn.skypack.dev",
    [
      // A build's hash follows the version, where it would pass for a prerelease.
      form("npm", "(?:-|pin|new)/", NPM_NAME, "@(?<version>[^/]+?)(?:-[A-Za-z\\d]{20})?(?:/|$)"),
      form("npm", "(?!(?:-|pin|new|error)/)", NPM_NAME, VERSION),
    ],
  ],
  ["jsr.io", [form("jsr", JSR_NAME, "/(?<version>[^/]+)/")]],
  ["raw.githubusercontent.com", [form("github", REPOSITORY, "/(?:refs/tags/)?(?<version>[^/]+)/")]],
]);

const COMMIT = /^[\da-f]{7,40}$/;
/** How esm.sh and npm name a package of JSR. */
const JSR_ON_NPM = /^@jsr\/(.+?)__(.+)$/;
/** jsDelivr answers a range with no redirect, and names the source at the top of what it builds. */
const JSDELIVR_BANNER = /^\/\*\*\n \* [^\n]*jsDelivr[^\n]*\n \* Original file: (\/\S+)/;

/** As in `/2.1.0/`, `/ui@2.1.0/` and `/ui-2.1.0.min.js`. */
const VERSION_IN_PATH = form(
  "npm",
  ".*?(?<![\\d.])(?<version>\\d+\\.\\d+\\.\\d+(?:-[\\w-]+(?:\\.[\\w-]+)*?)?)(?=/|$|(?:\\.[a-z]+)+$)",
);

/** The forms that a URL's path may have, and the package's name if the policy gives that. */
function formsAt(url: string, policy: Policy | undefined): { forms: PathForm[]; named?: string } {
  const rule = policy?.ruleFor(url);
  if (rule?.package === undefined)
    return { forms: FORMS_BY_HOST.get(splitUrl(url)[0].replace(/^https?:\/\//, "")) ?? [] };
  if (rule.package !== "*") return { forms: [VERSION_IN_PATH], named: rule.package };
  const depth = splitUrl(lookupKey(decidingKey(rule, "package")))[1]
    .split("/")
    .filter(Boolean).length;
  return { forms: [form("npm", `(?:[^/]+/){${depth}}`, ESM_SH_LEAD, NPM_NAME, VERSION)] };
}

/** Where a URL names a package and its version. */
export interface PackagePlace {
  package: CdnPackage;
  /** The version, range or tag as the URL has it. It is empty where the URL has none. */
  spec: string;
  /** The URL up to the end of the path segment that has the version. All the files of that version lie below it. */
  prefix: string;
  /** The same prefix for another version. */
  prefixFor(version: string): string;
}

export function locatePackage(url: string, policy?: Policy): PackagePlace | undefined {
  const [origin, written] = splitUrl(url);
  const path = lenientPath(written) ?? "";
  const { forms, named } = formsAt(url, policy);
  for (const [registry, pattern] of forms) {
    const match = pattern.exec(path);
    const { name = named, version: spec } = match?.groups ?? {};
    if (!match || name === undefined) continue;
    const places = match.indices?.groups as Record<string, [number, number]>;
    const [start, end] = places.version ?? Array(2).fill(places.name?.[1]);
    const segments = path.slice(0, end).split("/").length;
    const lead = path.slice(0, start) + (spec === undefined ? "@" : /^v\d/.test(spec) ? "v" : "");
    return {
      package: packageNamed(registry, name, spec ?? ""),
      spec: spec ?? "",
      prefix: origin + written.split("/").slice(0, segments).join("/"),
      prefixFor: (version) =>
        lookupKey(hrefOf(origin + lead + version + path.slice(end).split("/")[0]) as string),
    };
  }
  return undefined;
}

function packageNamed(registry: CdnPackage["registry"], name: string, version: string): CdnPackage {
  const exact = (require("semver") as typeof import("semver")).clean(version) ?? undefined;
  if (registry === "github")
    return { registry, name, version: exact || COMMIT.test(version) ? version : undefined };
  return JSR_ON_NPM.test(name)
    ? { registry: "jsr", name: name.replace(JSR_ON_NPM, "@$1/$2"), version: exact }
    : { registry, name, version: exact };
}

export function packageAt(url: string, policy?: Policy): CdnPackage | undefined {
  return locatePackage(url, policy)?.package;
}

/** The name that an npm registry has for it. JSR has such a registry too. */
export function npmNameOf({ registry, name }: CdnPackage): string {
  return registry === "jsr" ? `@jsr/${name.slice(1).replace("/", "__")}` : name;
}

/** Behind a range or a tag, the version is the one build of the same package that the module's own bytes name. */
export function packageOf(
  { url, home, program }: Pick<Module, "url" | "home" | "program">,
  policy?: Policy,
): CdnPackage | undefined {
  const found = packageAt(url, policy) ?? packageAt(home, policy);
  if (!found || found.version !== undefined) return found;
  const named = [
    ...program.staticImports.map(({ specifier }) => specifier),
    JSDELIVR_BANNER.exec(program.text)?.[1],
  ];
  const versions = new Set(
    named.flatMap((specifier) => {
      const other = packageAt((specifier && hrefOf(specifier, url)) || url, policy);
      return other?.registry === found.registry && other.name === found.name ? (other.version ?? []) : [];
    }),
  );
  return versions.size === 1 ? { ...found, version: [...versions][0] } : found;
}
