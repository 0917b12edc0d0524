// Puts a bundle's scripts and styles in the page, each once.

import {
  type ClientBundle,
  type Definition,
  type ImportTarget,
  importKey,
  type ModuleDefinition,
  REGISTRY,
  type ServedFile,
  type ServedScript,
  type StylesDefinition,
} from "../protocol/components.js";
import type { Definitions } from "./linker.js";

const registry = (): Map<string, Definition[]> | undefined => Reflect.get(globalThis, REGISTRY);

/** After a client-side navigation, the server's nonce is that of another response, so the page's own comes first. */
export function pageNonce(given: string | undefined): string {
  const nonces = [...document.querySelectorAll<HTMLElement>("script[nonce]")].map(({ nonce }) => nonce);
  return (given && nonces.includes(given) ? given : (nonces.find(Boolean) ?? given)) ?? "";
}

export class PageFiles implements Definitions {
  readonly #definitions = new Map<string, Definition>();
  readonly #read = new Set<string>();
  readonly #lazy = new Map<string, ServedScript>();
  /** By integrity hash. Null once a file has loaded. A failure is not remembered. */
  readonly #loads = new Map<string, Promise<void> | null>();
  readonly #embedded = new Set<string>();
  #nonce: string | undefined;

  definitionOf(id: string): Definition | undefined {
    for (const [key, definitions] of registry()?.size === this.#read.size ? [] : (registry() ?? [])) {
      this.#read.add(key);
      for (const each of definitions)
        if (!this.#definitions.has(each.id)) this.#definitions.set(each.id, each);
    }
    return this.#definitions.get(id);
  }

  /** Gives a promise only if something is still to be downloaded. */
  load({ scripts, styles }: ClientBundle, nonce: string | undefined): Promise<unknown> | undefined {
    this.#nonce = nonce ?? this.#nonce;
    for (const script of scripts) this.#lazy.set(script.key, script);
    const loads = [
      ...styles.map((sheet) => this.#sheet(sheet)),
      ...scripts.map((script) => (script.isLazy ? undefined : this.#script(script))),
    ].filter(Boolean);
    return loads.length > 0 ? Promise.all(loads) : undefined;
  }

  async loadLazy(id: string, seen = new Set<string>()): Promise<void> {
    if (seen.has(id)) return;
    seen.add(id);
    const script = this.#lazy.get(id);
    if (script && !this.definitionOf(id)) await this.#script(script);
    const { requests, targets } = this.definitionOf(id) as ModuleDefinition;
    const imported = requests.map(
      ({ specifier, type }) => targets[importKey(specifier, type)] as ImportTarget,
    );
    await Promise.all(imported.map(([kind, name]) => kind === "module" && this.loadLazy(name, seen)));
  }

  addEmbeddedStyles(id: string): void {
    for (const textContent of (this.definitionOf(id) as StylesDefinition).sheets) {
      if (this.#embedded.has(textContent)) continue;
      this.#embedded.add(textContent);
      const nonce = pageNonce(this.#nonce);
      document.head.append(Object.assign(document.createElement("style"), { nonce, textContent }));
    }
  }

  /** A script of the server's may have failed before anyone listened, so this never waits for one of those. */
  #script(script: ServedScript): Promise<void> | undefined {
    if (registry()?.has(script.key)) return undefined;
    return this.#add(script, () => Object.assign(document.createElement("script"), { src: script.src }));
  }

  #sheet(sheet: ServedFile): Promise<void> | undefined {
    const isFromServer =
      !this.#loads.has(sheet.integrity) &&
      document.head.querySelector(`link[rel=stylesheet][integrity="${sheet.integrity}"]`);
    if (isFromServer) return undefined;
    return this.#add(sheet, () =>
      Object.assign(document.createElement("link"), { rel: "stylesheet", href: sheet.src }),
    );
  }

  #add({ src, integrity }: ServedFile, create: () => HTMLElement): Promise<void> | undefined {
    if (this.#loads.has(integrity)) return this.#loads.get(integrity) ?? undefined;
    const element = create();
    const load = new Promise<void>((resolve, reject) => {
      const onload = (): void => {
        this.#loads.set(integrity, null);
        resolve();
      };
      const onerror = (): void => {
        this.#loads.delete(integrity);
        element.remove();
        reject(new Error(`${src.replace(/\?.*/, "")} did not load, or does not match its integrity hash.`));
      };
      const nonce = pageNonce(this.#nonce);
      document.head.append(
        Object.assign(element, { integrity, crossOrigin: "anonymous", nonce, onload, onerror }),
      );
    });
    this.#loads.set(integrity, load);
    return load;
  }
}
