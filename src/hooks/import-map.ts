import { looksRemote } from "../common/url/address.js";
import { applyImportMap, parseSpecifier } from "../policy/specifiers.js";
import type { HookSettings } from "../protocol/gate-calls.js";
import { DIST_URL } from "./local-guard.js";

/** The policy's `imports`, for telling which specifiers are the gate's business. */
export class ImportMap {
  readonly #settings: HookSettings;

  constructor(settings: HookSettings) {
    this.#settings = settings;
  }

  /** What Node is to resolve. It does not know `npm:`, which names an installed package. */
  mapped(specifier: string, parent: string | undefined): string {
    const { imports, baseUrl } = this.#settings;
    const applies = imports && !parent?.startsWith(DIST_URL);
    const mapped = (applies && applyImportMap(imports, specifier, parent, baseUrl)) || specifier;
    const target = mapped.startsWith("npm:") ? parseSpecifier(mapped, baseUrl) : undefined;
    return target?.kind === "package" ? target.specifier : mapped;
  }

  isRemote(specifier: string, parent: string | undefined): boolean {
    return looksRemote(specifier) || looksRemote(this.mapped(specifier, parent));
  }
}
