import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { isNamespaceImport, scanAnySource } from "../compile/scan.js";
import type { ImportSite } from "../core/program.js";
import type { ImportKind } from "./node-types.js";

interface Outline {
  /** Each specifier that is imported statically, and whether every such import is an `import * as`. */
  statics: Map<string, boolean>;
  /** The specifiers of its `import()` calls. Undefined stands for a computed one. */
  dynamics: Set<string | undefined>;
  sites: ImportSite[];
  /** It may import at run time in a way that the lexer does not see. */
  mayImportLater: boolean;
  looksUp: boolean;
  resolved: Set<string>;
}

const EVAL_URL = /\/\[eval\d*\]$/;
/** Scripts with no file. Their text is out of reach, but a script has no static import. */
const SCRIPT_URL = /\/(?:%5Bstdin%5D|\[stdin\]|repl)$/;

/** The text of a local module. `evalSource` is the program that `node -e` was given. */
export function readLocalText(url: string, evalSource?: string): string | undefined {
  try {
    if (url.startsWith("data:")) {
      const body = decodeURIComponent(url.slice(url.indexOf(",") + 1));
      return /^[^,]*;base64,/.test(url) ? Buffer.from(body, "base64").toString() : body;
    }
    const file = fileURLToPath(url);
    return EVAL_URL.test(decodeURIComponent(url)) ? evalSource : readFileSync(file, "utf8");
  } catch {
    return SCRIPT_URL.test(url) ? "" : undefined;
  }
}

/** Tells from an importer's text how it imports a specifier. */
export class ImporterTexts {
  readonly #outlines = new Map<string, Outline | undefined>();
  readonly #textOf: (url: string) => string | undefined;

  constructor(textOf: (url: string) => string | undefined) {
    this.#textOf = textOf;
  }

  /** `linked` says that the importer's static imports are known to be resolved. In doubt it is static, which blocks but is never wrong. */
  kindOf(specifier: string, parent: string, linked: boolean): ImportKind {
    const outline = this.#outlineOf(parent);
    if (!outline) return "static";
    const later = outline.looksUp ? "unsure" : "dynamic";
    if (!outline.statics.has(specifier)) return outline.mayImportLater ? later : "static";
    // A module's static imports are resolved once, before any of it runs.
    const isRepeat = linked || outline.resolved.has(specifier);
    outline.resolved.add(specifier);
    const mayBeLater = outline.looksUp || outline.dynamics.has(specifier) || outline.dynamics.has(undefined);
    return isRepeat && mayBeLater ? later : "static";
  }

  writtenIn(parent: string): (string | undefined)[] {
    const outline = this.#outlineOf(parent);
    return outline ? [...outline.statics.keys(), ...outline.dynamics] : [];
  }

  sitesOf(specifier: string, parent: string): ImportSite[] {
    return this.#outlineOf(parent)?.sites.filter((site) => site.specifier === specifier) ?? [];
  }

  /** The types under which `parent` imports a specifier statically. */
  staticTypesOf(specifier: string, parent: string): Set<string | undefined> {
    return new Set(this.sitesOf(specifier, parent).flatMap(({ dynamic, type }) => (dynamic ? [] : [type])));
  }

  canInspect(specifier: string, parent: string): boolean {
    return this.#outlineOf(parent)?.statics.get(specifier) === true;
  }

  #outlineOf(url: string): Outline | undefined {
    if (!this.#outlines.has(url)) this.#outlines.set(url, outline(this.#textOf(url)));
    return this.#outlines.get(url);
  }
}

function outline(text: string | undefined): Outline | undefined {
  const lexed = text === undefined ? undefined : scanAnySource(text);
  if (!lexed) return undefined;
  const { code, scan } = lexed;
  const statics = new Map<string, boolean>();
  const dynamics = new Set<string | undefined>();
  for (const site of scan.imports) {
    if (site.dynamic) dynamics.add(site.specifier);
    else
      statics.set(
        site.specifier as string,
        statics.get(site.specifier as string) !== false && isNamespaceImport(code, site),
      );
  }
  // `import.meta` can be passed on or taken apart, so any use but a plain property counts.
  const looksUp = /\bimport\s*\.\s*meta\b(?!\s*\.\s*(?:url|dirname|filename|main|env)\b)/.test(code);
  const mayImportLater = looksUp || dynamics.size > 0 || !scan.hasModuleSyntax || /\bimport\s*\(/.test(code);
  return { statics, dynamics, sites: scan.imports, mayImportLater, looksUp, resolved: new Set() };
}
