import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import { linksBySpecifierAlone } from "../common/node-versions.js";
import { isRemote } from "../common/url/address.js";
import { isData } from "../core/graph.js";
import { SOURCE_PHASE } from "../core/program.js";
import type { ImportRequest } from "../protocol/requests.js";
import type { ImporterTexts } from "./importer-text.js";
import type { ImportKind, ResolveContext } from "./node-types.js";

type Request = Omit<ImportRequest, "mode">;

/** How an import is written, which Node does not tell a hook. The importer's text is read only where nothing else says it. */
export class ImportForms {
  readonly #kindByAdapter: () => ImportKind | undefined;
  readonly #admittedCode: (url: string) => string | undefined;
  readonly #evalSource: string | undefined;
  readonly #typedImporters = new Set<string>();
  #texts: ImporterTexts | undefined;

  constructor(
    kindByAdapter: () => ImportKind | undefined,
    admittedCode: (url: string) => string | undefined,
    evalSource: string | undefined,
  ) {
    this.#kindByAdapter = kindByAdapter;
    this.#admittedCode = admittedCode;
    this.#evalSource = evalSource;
  }

  get texts(): ImporterTexts {
    if (!this.#texts) {
      const { ImporterTexts, readLocalText } =
        require("./importer-text.js") as typeof import("./importer-text.js");
      this.#texts = new ImporterTexts(
        (url) => this.#admittedCode(url) ?? readLocalText(url, this.#evalSource),
      );
    }
    return this.#texts;
  }

  kindOf({ specifier, type, parent }: Request): ImportKind {
    // The importer of an entry point or of `--import` is Node, which cannot look at an error.
    if (parent === undefined || (parent.endsWith("/") && !isRemote(parent))) return "static";
    const kind = this.#kindByAdapter() ?? this.texts.kindOf(specifier, parent, isRemote(parent));
    if (type !== undefined) this.#typedImporters.add(parent);
    // To word the error for a missing export, Node 20 and 22 ask again with no type. That must decide nothing.
    const mayBeProbe =
      kind === "static" && type === undefined && (isRemote(parent) || this.#typedImporters.has(parent));
    const types = mayBeProbe ? this.texts.staticTypesOf(specifier, parent) : undefined;
    return types?.size && !types.has(undefined) ? "dynamic" : kind;
  }

  /** Node's own error for an `import source` would not say what to do. */
  isSourcePhase({ specifier, parent }: Request): boolean {
    if (parent === undefined || !specifier.includes(".wasm")) return false;
    return this.texts.sitesOf(specifier, parent).some(({ type }) => type === SOURCE_PHASE);
  }

  refuseTwoTypes(specifier: string, { parentURL: parent, importAttributes }: ResolveContext): void {
    if (!linksBySpecifierAlone || !isData(importAttributes?.type) || parent === undefined) return;
    if (this.texts.staticTypesOf(specifier, parent).size < 2) return;
    const flaw = `${redactUrl(parent)} imports "${redactUrl(specifier)}" with two types, which Node 20 cannot tell apart.`;
    throw new TypeError(printable(`${flaw} Add a fragment such as #text to one of them.`));
  }
}
