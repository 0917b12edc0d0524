import { applyImportMap } from "../policy/specifiers.js";
import { looksRemote } from "../policy/urls.js";
import type { HookSettings } from "../service/calls.js";
import { DIST_URL } from "./local-guard.js";

/** The policy's `imports`, for telling which specifiers are the gate's business. */
export class ImportMap {
  readonly #settings: HookSettings;

  constructor(settings: HookSettings) {
    this.#settings = settings;
  }

  mapped(specifier: string, parent: string | undefined): string {
    const { imports, baseUrl } = this.#settings;
    if (!imports || parent?.startsWith(DIST_URL)) return specifier;
    return applyImportMap(imports, specifier, parent, baseUrl) ?? specifier;
  }

  isRemote(specifier: string, parent: string | undefined): boolean {
    return looksRemote(specifier) || looksRemote(this.mapped(specifier, parent));
  }
}
