// Puts a bundle's scripts and styles in the page, each once.

import {
  type BundleDefinition,
  type ClientBundle,
  type Definition,
  type ImportTarget,
  type ModuleDefinition,
  REGISTRY,
  type ServedFile,
  type ServedScript,
} from "../protocol/components.js";
import { type Definitions, staticImportsOf } from "./linker.js";

const registry = (): Map<string, Definition[]> | undefined => Reflect.get(globalThis, REGISTRY);

/** After a client-side navigation, the server's nonce is that of another response, so the page's own comes first. */
function pageNonce(given: string | undefined): string {
  const nonces = [...document.querySelectorAll<HTMLElement>("script[nonce]")].map(({ nonce }) => nonce);
  return (given && nonces.includes(given) ? given : (nonces.find(Boolean) ?? given)) ?? "";
}

/** A browser checks the hash of a file from another origin only under CORS. */
export const crossOriginOf = (src: string): "anonymous" | undefined =>
  /^\/(?!\/)/.test(src) ? undefined : "anonymous";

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
  load(bundle: ClientBundle, nonce: string | undefined): Promise<unknown> | undefined {
    this.#nonce = nonce ?? this.#nonce;
    const { entry } = bundle;
    return this.#script(entry)?.then(() => this.#loadListed(entry.key)) ?? this.#loadListed(entry.key);
  }

  async loadLazy({ id, package: specifier }: ImportTarget, seen = new Set<string>()): Promise<void> {
    if (id === undefined || specifier !== undefined || seen.has(id)) return;
    seen.add(id);
    const script = this.#lazy.get(id);
    if (script && !this.definitionOf(id)) await this.#script(script);
    const imported = staticImportsOf(this.definitionOf(id) as ModuleDefinition);
    await Promise.all(imported.map((each) => this.loadLazy(each, seen)));
  }

  #loadListed(id: string): Promise<unknown> | undefined {
    const { scripts, styles, embeddedStyles } = this.definitionOf(id) as BundleDefinition;
    for (const textContent of embeddedStyles) {
      if (this.#embedded.has(textContent)) continue;
      this.#embedded.add(textContent);
      const nonce = pageNonce(this.#nonce);
      document.head.append(Object.assign(document.createElement("style"), { nonce, textContent }));
    }
    for (const script of scripts) this.#lazy.set(script.key, script);
    const loads = [
      ...styles.map((sheet) => this.#sheet(sheet)),
      ...scripts.map((script) => (script.isLazy ? undefined : this.#script(script))),
    ].filter(Boolean);
    return loads.length > 0 ? Promise.all(loads) : undefined;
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
        const fix =
          'Check that the app answers at that path, which is "client.publicPath", with bundleResponse or serveBundle.';
        reject(
          new Error(`${src.replace(/\?.*/, "")} did not load, or does not match its integrity hash. ${fix}`),
        );
      };
      const nonce = pageNonce(this.#nonce);
      document.head.append(
        Object.assign(element, {
          integrity,
          crossOrigin: crossOriginOf(src) ?? null,
          nonce,
          onload,
          onerror,
        }),
      );
    });
    this.#loads.set(integrity, load);
    return load;
  }
}
