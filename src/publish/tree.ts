// Whether a folder would load, as far as that can be told without running it.

import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { shortPath } from "../common/relative-paths.js";
import type { Address } from "../common/url/address.js";
import { hrefOfSpecifier, isRelative, withoutQuery } from "../common/url/address.js";
import { lookupKey } from "../common/url/matching.js";
import { assetsIn } from "../compile/assets.js";
import type { ImportedName } from "../compile/bindings.js";
import { type ExportTables, resolveExport, unlinkableFlaw } from "../compile/resolve-export.js";
import { isData } from "../core/graph.js";
import { loadTargetOf } from "../core/load-target.js";
import type { PublishedFile } from "./files.js";
import type { ReadFile } from "./modules.js";
import { placeIn } from "./modules.js";

export type TreeFile = PublishedFile & ReadFile;

const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY-----(?:\s|\\[nr])+[\w+/:-]{10}/;

/** A module, the URL of data, or undefined for what lies outside the folder and may export any name. */
type Exporter = TreeFile | string | undefined;

class Tree {
  readonly #base: Address;
  readonly #files: Map<string, TreeFile>;
  /** The client modules, and all that they import. */
  readonly #inBrowser: Set<TreeFile>;
  /** The files that a module fetches. WebAssembly among them gets its imports from that module, and not by URL. */
  readonly #assets: Set<TreeFile | undefined>;

  constructor(base: Address, files: TreeFile[]) {
    this.#base = base;
    this.#files = new Map(files.map((file) => [lookupKey(file.url), file]));
    this.#assets = new Set(
      files.flatMap((file) =>
        assetsIn(file.program.code, file.url).sites.map(({ specifier = "" }) =>
          this.#fileAt(file, specifier),
        ),
      ),
    );
    this.#inBrowser = new Set(files.filter(({ program }) => program.useClient));
    for (const importer of this.#inBrowser)
      for (const { specifier } of importer.program.imports)
        this.#inBrowser.add(this.#fileAt(importer, specifier ?? "") ?? importer);
  }

  *flawsOf(importer: TreeFile): Generator<string> {
    const { file, program, content, flaw, bindings } = importer;
    if (PRIVATE_KEY.test(content.bytes.toString("latin1")))
      yield `${shortPath(file)} holds a private key. Move it out of the folder.`;
    if (flaw !== undefined) return yield flaw;
    if (importer.format === "wasm" && this.#assets.has(importer)) return;
    for (const site of program.imports) {
      const cause =
        site.specifier === undefined ? undefined : this.#importFlaw(importer, site.specifier, site.type);
      if (cause) yield `${placeIn(file, program, site.offset)}: "${site.specifier}" ${cause}`;
    }
    for (const imported of bindings?.imports ?? []) {
      const found = resolveExport(this.#tables, this.#exporterOf(importer, imported), imported.name);
      if (found.length !== 1 && found.every(({ module }) => module !== undefined))
        yield `${placeIn(file, program, imported.offset)}: "${imported.specifier}" ${unlinkableFlaw(found)} "${imported.name}".`;
    }
  }

  #fileAt({ url }: TreeFile, specifier: string): TreeFile | undefined {
    return this.#files.get(lookupKey(withoutQuery(hrefOfSpecifier(specifier, url) ?? "")));
  }

  #importFlaw(importer: TreeFile, specifier: string, type: string | undefined): string | undefined {
    const target = this.#fileAt(importer, specifier);
    if (target)
      return target.flaw === undefined ? typeFlaw(target, this.#inBrowser.has(importer), type) : undefined;
    if (hrefOfSpecifier(specifier, importer.url)?.startsWith(this.#base))
      return "is no file of the folder. A URL needs the whole name, and hidden files are not published.";
    return specifier.startsWith(".") && isRelative(specifier)
      ? "lies outside the folder. Move it in, or import it by its whole URL."
      : undefined;
  }

  #exporterOf(importer: TreeFile, { specifier, type }: Pick<ImportedName, "specifier" | "type">): Exporter {
    const target = this.#fileAt(importer, specifier);
    if (!target || target.flaw !== undefined) return undefined;
    return isData(type) || !target.bindings ? target.url : target;
  }

  readonly #tables: ExportTables<Exporter> = {
    exported: (module, name) => {
      if (typeof module !== "object") return module === undefined || name === "default" ? name : undefined;
      const own = module.bindings?.exports.get(name);
      return typeof own === "object" ? { module: this.#exporterOf(module, own), name: own.name } : own;
    },
    stars: (module) =>
      typeof module === "object"
        ? (module.bindings?.stars ?? []).map((star) => this.#exporterOf(module, star))
        : [],
  };
}

function typeFlaw(target: TreeFile, isInBrowser: boolean, type: string | undefined): string | undefined {
  if (target.format === "data" && !isData(type))
    return 'is no ES module by its name. Rename it, or import it with { type: "text" } or "bytes".';
  // An app can make any module a client one, and a style sheet has no other way in.
  const refusal = catchRefusal(() =>
    loadTargetOf(target, isInBrowser || target.format === "css" ? "client" : "server", type),
  );
  return isRefusal(refusal) ? `would be refused. ${refusal.reason} ${refusal.hint}` : undefined;
}

/** Each thing that would keep a consumer from linking these files, with its place. */
export function treeFlaws(base: Address, files: TreeFile[]): string[] {
  const tree = new Tree(base, files);
  return files.flatMap((file) => [...tree.flawsOf(file)]);
}
