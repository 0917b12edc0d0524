// Finds the files that a module's text names for its types.

import { hrefOf, hrefOfSpecifier, isRelative, isRemote, withoutFragment } from "../../common/url/address.js";
import { skipTrivia } from "../../compile/directives.js";
import { type ImportText, importsIn, isDeclarationFile } from "../../compile/typed-imports.js";

const COMMENT = /\/\/[^\n]*|\/\*[\s\S]*?\*\//g;
const SELF_TYPES = /^\/[/*]\s*@ts-self-types\s*=\s*["']([^"']+)["']/i;
const REFERENCE = /^\/\/\/\s*<reference\b.*?\s(types|path)\s*=\s*["']([^"']+)["']/i;

/** The remote URL that has an import's types. */
export interface Target {
  url: string;
  /** Set when `url` is a guess, to the URL as it is written. */
  orElse?: string;
}

export function declarationFileBeside(url: string): string {
  return url.replace(/(?:\.([cm]?)js)?$/, ".d.$1ts");
}

export function remoteUrlOf(specifier: string | undefined, base: string | undefined): string | undefined {
  const url = specifier === undefined ? undefined : hrefOfSpecifier(specifier, base);
  return url !== undefined && isRemote(url) ? withoutFragment(url) : undefined;
}

export function targetOf({ specifier, types }: ImportText, base: string): Target | undefined {
  const named = remoteUrlOf(types, base);
  const url = named ?? remoteUrlOf(specifier, base);
  if (url === undefined) return undefined;
  // In a declaration file, "./x.js" and "./x" mean "./x.d.ts".
  const isSibling =
    !named && isDeclarationFile(base) && isRelative(specifier) && !/\.[cm]?tsx?$|\?/.test(url);
  return isSibling ? { url: declarationFileBeside(url), orElse: url } : { url };
}

/** `text` with each specifier that leads to a remote URL replaced. */
export function replaceSpecifiers(text: string, base: string, replace: (url: string) => string): string {
  let [replaced, done] = ["", 0];
  for (const site of importsIn(text)) {
    const target = targetOf(site, base);
    if (!target) continue;
    replaced += text.slice(done, site.start) + JSON.stringify(replace(target.url));
    done = site.end;
  }
  return replaced + text.slice(done);
}

/** A directive counts only in the comments before a file's first statement. */
function leadingComments(text: string): string[] {
  const start = text.startsWith("#!") ? text.indexOf("\n") + 1 : 0;
  return text.slice(start, skipTrivia(text, start)).match(COMMENT) ?? [];
}

/** The remote files that `/// <reference>` names. One by `types` may name a package instead. */
export function referencesIn(text: string, base: string, kinds = ["types", "path"]): string[] {
  return leadingComments(text).flatMap((comment) => {
    const [, kind = "", name = ""] = REFERENCE.exec(comment) ?? [];
    return (kinds.includes(kind) && remoteUrlOf(kind === "path" ? hrefOf(name, base) : name, base)) || [];
  });
}

/** The declarations that a JavaScript module names for itself. */
export function selfTypesIn(text: string, base: string): string | undefined {
  const [named] = leadingComments(text).flatMap((comment) => SELF_TYPES.exec(comment)?.[1] ?? []);
  return remoteUrlOf(named, base) ?? referencesIn(text, base, ["types"])[0];
}
