// Which package a well-known CDN serves at a path.

import { hrefOf, splitUrl } from "../../common/url/address.js";
import { lenientPath } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";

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
  return [registry, new RegExp(`^/${parts.join("")}`)];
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

export function packageAt(url: string): CdnPackage | undefined {
  const [origin, written] = splitUrl(url);
  const path = lenientPath(written) ?? "";
  for (const [registry, pattern] of FORMS_BY_HOST.get(origin.replace(/^https?:\/\//, "")) ?? []) {
    const { name, version = "" } = pattern.exec(path)?.groups ?? {};
    if (name === undefined) continue;
    const exact = (require("semver") as typeof import("semver")).clean(version) ?? undefined;
    if (registry === "github")
      return { registry, name, version: exact || COMMIT.test(version) ? version : undefined };
    return JSR_ON_NPM.test(name)
      ? { registry: "jsr", name: name.replace(JSR_ON_NPM, "@$1/$2"), version: exact }
      : { registry, name, version: exact };
  }
  return undefined;
}

/** Behind a range or a tag, the version is the one build of the same package that the module's own bytes name. */
export function packageOf({ url, home, program }: Module): CdnPackage | undefined {
  const found = packageAt(url) ?? packageAt(home);
  if (!found || found.version !== undefined) return found;
  const named = [
    ...program.staticImports.map(({ specifier }) => specifier),
    JSDELIVR_BANNER.exec(program.text)?.[1],
  ];
  const versions = new Set(
    named.flatMap((specifier) => {
      const other = packageAt((specifier && hrefOf(specifier, url)) || url);
      return other?.registry === found.registry && other.name === found.name ? (other.version ?? []) : [];
    }),
  );
  return versions.size === 1 ? { ...found, version: [...versions][0] } : found;
}
