// Whether a folder would load, as far as that can be told without running it.

import { shortPath } from "../common/files/paths.js";
import type { Address } from "../common/url/address.js";
import { hrefOfSpecifier, isRelative, withoutQuery } from "../common/url/address.js";
import { lookupKey } from "../common/url/matching.js";
import { isDataRealm } from "../gate/graph.js";
import type { Format } from "../policy/document.js";
import type { ImportedName } from "../source/bindings.js";
import type { PublishedFile } from "./files.js";
import type { ReadFile } from "./modules.js";
import { placeIn } from "./modules.js";

export type TreeFile = PublishedFile & ReadFile;

const PRIVATE_KEY = /^\s*-----BEGIN [A-Z ]*PRIVATE KEY-----/;
/** An `export *` from outside the folder may hold any name. */
const UNKNOWN = "unknown";

class Tree {
  readonly #base: Address;
  readonly #files: Map<string, TreeFile>;

  constructor(base: Address, files: TreeFile[]) {
    this.#base = base;
    this.#files = new Map(files.map((file) => [lookupKey(file.url), file]));
  }

  *flawsOf(importer: TreeFile): Generator<string> {
    const { file, program, content, flaw, bindings } = importer;
    if (PRIVATE_KEY.test(content.bytes.toString("latin1", 0, 200)))
      yield `${shortPath(file)} is a private key. Move it out of the folder.`;
    if (flaw !== undefined) return yield flaw;
    for (const site of program.imports) {
      const cause =
        site.specifier === undefined ? undefined : this.#importFlaw(importer, site.specifier, site.type);
      if (cause) yield `${placeIn(file, program, site.offset)}: "${site.specifier}" ${cause}`;
    }
    for (const imported of bindings?.imports ?? []) {
      const found = this.#follow(importer, imported, new Set());
      const cause = found.size === 0 ? "does not export" : "has conflicting star exports of";
      if (found.size !== 1 && !found.has(UNKNOWN))
        yield `${placeIn(file, program, imported.offset)}: "${imported.specifier}" ${cause} "${imported.name}".`;
    }
  }

  #fileAt({ url }: TreeFile, specifier: string): TreeFile | undefined {
    return this.#files.get(lookupKey(withoutQuery(hrefOfSpecifier(specifier, url) ?? "")));
  }

  #importFlaw(importer: TreeFile, specifier: string, type: string | undefined): string | undefined {
    const target = this.#fileAt(importer, specifier);
    if (target) return target.flaw === undefined ? typeFlaw(target.format, type) : undefined;
    if (hrefOfSpecifier(specifier, importer.url)?.startsWith(this.#base))
      return "is no file of the folder. A URL needs the whole name, and hidden files are not published.";
    return specifier.startsWith(".") && isRelative(specifier)
      ? "lies outside the folder. Move it in, or import it by its whole URL."
      : undefined;
  }

  /** The distinct bindings that an import leads to, as in the standard's ResolveExport. It links only if there is one. */
  #follow(
    importer: TreeFile,
    { specifier, name }: Omit<ImportedName, "offset">,
    seen: Set<string>,
  ): Set<string> {
    const target = this.#fileAt(importer, specifier);
    if (!target || target.flaw !== undefined) return new Set([UNKNOWN]);
    const key = `${target.url} ${name}`;
    const isData = importer.program.staticImports.some(
      (site) => site.specifier === specifier && isDataRealm(site.type),
    );
    if (name === "*") return new Set([key]);
    if (isData || !target.bindings) return new Set(name === "default" ? [key] : []);
    if (seen.has(key)) return new Set();
    seen.add(key);
    const own = target.bindings.exports.get(name);
    if (typeof own === "string") return new Set([`${target.url} ${own}`]);
    if (own) return this.#follow(target, own, seen);
    const stars = name === "default" ? [] : target.bindings.stars;
    return new Set(stars.flatMap((star) => [...this.#follow(target, { specifier: star, name }, seen)]));
  }
}

function typeFlaw(format: Format, type: string | undefined): string | undefined {
  if (isDataRealm(type)) return undefined;
  if (format === "data")
    return 'is no ES module by its name. Rename it, or import it with { type: "text" } or "bytes".';
  return type === "json" && format !== "json" ? "is imported as JSON, and is none." : undefined;
}

/** Each thing that would keep a consumer from linking these files, with its place. */
export function treeFlaws(base: Address, files: TreeFile[]): string[] {
  const tree = new Tree(base, files);
  return files.flatMap((file) => [...tree.flawsOf(file)]);
}
