import { hash } from "node:crypto";
import { NAMESPACE } from "../compile/resolve-export.js";
import { Content } from "../core/content.js";
import { type Edge, type Instance, isData } from "../core/graph.js";
import { isSharedPackage } from "../core/policy/shared-packages.js";
import {
  type BundleDefinition,
  type ClientBundle,
  type ImportTarget,
  importKey,
  REGISTRY,
  type ServedFile,
  type ServedScript,
} from "../protocol/components.js";
import { type CompiledModule, compileForBrowser, definitionOf } from "./compile-module.js";
import { assetNameOf, type FileSource, hashInName } from "./file-names.js";
import { type AssetUrls, fileNameOf, gatePlugin, ROOT_SPECIFIER } from "./gate-plugin.js";
import { idsBelow } from "./module-ids.js";
import { bundlePackages, type UsedPackage } from "./packages.js";
import { failureOf, loadEsbuild, outputOptions, runEsbuild } from "./run-esbuild.js";

export interface BuildOptions {
  projectDir: string;
  /** The policy's `client.shared`. */
  shared: string[] | undefined;
  urlOf(name: string, source: FileSource): string;
  /** The styles go in a script, and not in files of their own. */
  embedsStyles: boolean;
}

export interface Build {
  bundle: ClientBundle;
  styles: ServedFile[];
  /** What the app is to serve, by name. */
  files: Map<string, Buffer>;
}

/** Past these, the requests cost more than what two components could share. */
const MOST_SCRIPTS = 32;
const MOST_SHEETS = 8;

/**
 * The files for a client module: classic scripts that register definitions and run nothing, style sheets, and assets.
 * Throws a refusal for an import that the gate has not admitted.
 */
export function buildBundle(root: Instance, options: BuildOptions): Promise<Build> {
  return new Builder(root, options).build();
}

class Builder {
  readonly #root: Instance;
  readonly #options: BuildOptions;
  readonly #files = new Map<string, Buffer>();
  /** In the order in which they run. */
  readonly #modules = new Map<Instance, CompiledModule>();

  constructor(root: Instance, options: BuildOptions) {
    this.#root = root;
    this.#options = options;
  }

  async build(): Promise<Build> {
    const root = this.#root;
    const { url } = root.module;
    const { projectDir, shared, embedsStyles } = this.#options;
    // Only this build's verdict is used. It finds a missing export, and an import that the gate's lexer has missed.
    await runEsbuild(url, `import "${ROOT_SPECIFIER}";`, projectDir, { plugins: [gatePlugin(root)] });
    await this.#compile(root, new Set()).catch((error) => {
      throw failureOf(url, error);
    });
    const used = this.#usedPackages();
    const packages = used.size > 0 ? await bundlePackages(url, used, shared, projectDir) : undefined;
    const sheets = [...this.#modules].flatMap(([from, { css }]) => (css ? [{ from, css }] : []));
    if (packages?.css) sheets.unshift({ from: root, css: packages.css });
    const joined =
      sheets.length > MOST_SHEETS ? [{ from: root, css: sheets.map(({ css }) => css).join("") }] : sheets;

    const ids = idsBelow(
      root,
      (instance) => this.#compiled(instance).fingerprint,
      (instance) => this.#compiled(instance).links.flatMap((link) => link.instance ?? []),
    );
    const { scripts, rest } = await this.#scripts(ids);
    const styles = embedsStyles ? [] : joined.map(({ from, css }) => this.#serve(css, "css", sourceOf(from)));
    const listed: Omit<BundleDefinition, "id"> = {
      root: ids.get(root) as string,
      packages: packages?.id,
      scripts,
      styles,
      embeddedStyles: embedsStyles ? sheets.map(({ css }) => css) : [],
    };
    const id = hash("sha256", JSON.stringify(listed)).slice(0, 24);
    const own = [JSON.stringify({ id, ...listed }), ...(packages ? [packages.code] : []), ...rest];
    const entry = await this.#script(id, own, sourceOf(root));
    return { bundle: { name: fileNameOf(root), entry }, styles, files: this.#files };
  }

  #compiled(instance: Instance): CompiledModule {
    return this.#modules.get(instance) as CompiledModule;
  }

  async #compile(instance: Instance, seen: Set<Instance>): Promise<void> {
    seen.add(instance);
    const compiled = await compileForBrowser(instance, this.#options.projectDir, this.#serveAsset);
    for (const { instance: imported } of compiled.links)
      if (imported && !seen.has(imported)) await this.#compile(imported, seen);
    this.#modules.set(instance, compiled);
  }

  #targetOf({ instance, dependency: { target } }: Edge, ids?: Map<Instance, string>): ImportTarget {
    if (instance || target.kind !== "package") return ["module", ids?.get(instance as Instance) as string];
    return [isSharedPackage(target.specifier, this.#options.shared) ? "shared" : "package", target.specifier];
  }

  #usedPackages(): Map<string, UsedPackage> {
    const used = new Map<string, UsedPackage>();
    for (const { script, links } of this.#modules.values()) {
      const byKey = new Map<string, Set<string>>();
      for (const link of links) {
        const [kind, specifier] = this.#targetOf(link);
        if (kind !== "package") continue;
        const { names } = used.get(specifier) ?? { names: new Set<string>() };
        used.set(specifier, { base: link.installed?.base as string, names });
        byKey.set(importKey(link.site.specifier as string, link.site.type), names);
        if (link.site.dynamic) names.add(NAMESPACE);
      }
      const passedOn = script.exports.flatMap(([, own]) => (typeof own === "object" ? own : []));
      const stars = script.stars.map((from) => ({ from, name: NAMESPACE }));
      for (const { from, name } of [...script.imports, ...passedOn, ...stars]) {
        const { specifier = "", type } = script.requests[from] ?? {};
        byKey.get(importKey(specifier, type))?.add(name);
      }
    }
    return used;
  }

  /** Each module of a release has a script of its own, which its components share. The rest go in the entry script. */
  async #scripts(ids: Map<Instance, string>): Promise<{ scripts: ServedScript[]; rest: string[] }> {
    const definitions = [...this.#modules].map(([instance, compiled]) => {
      const id = ids.get(instance) as string;
      return {
        instance,
        id,
        code: definitionOf(instance, compiled, id, (link) => this.#targetOf(link, ids)),
      };
    });
    // A style sheet's module is a class map at most, and is not worth a request.
    const released = definitions.filter(
      ({ instance }) => instance.module.listing && this.#compiled(instance).css === undefined,
    );
    const alone = new Set(released.length > MOST_SCRIPTS ? [] : released);
    const atOnce = new Set([this.#root]);
    for (const instance of atOnce)
      for (const link of this.#compiled(instance).links)
        if (link.instance && !link.site.dynamic) atOnce.add(link.instance);
    const scripts = [...alone].map(async ({ instance, id, code }) => ({
      ...(await this.#script(id, [code], sourceOf(instance))),
      ...(!atOnce.has(instance) && { isLazy: true as const }),
    }));
    const rest = definitions.filter((definition) => !alone.has(definition)).map(({ code }) => code);
    return { scripts: await Promise.all(scripts), rest };
  }

  async #script(key: string, definitions: string[], source: FileSource): Promise<ServedScript> {
    const whole = `"use strict"; (globalThis.${REGISTRY} ??= new Map()).set("${key}", [${definitions.join(",\n")}]);`;
    const { code } = await loadEsbuild()
      .transform(whole, outputOptions())
      .catch((error) => {
        throw failureOf(this.#root.module.url, error);
      });
    return { key, ...this.#serve(code, "js", source) };
  }

  #serve(text: string, extension: string, source: FileSource): ServedFile {
    const content = new Content(Buffer.from(text));
    const name = `${hashInName(content)}.${extension}`;
    this.#files.set(name, content.bytes);
    return { src: this.#options.urlOf(name, source), integrity: content.digest };
  }

  readonly #serveAsset: AssetUrls = (asset) => {
    const { content, url } = asset.module;
    const name = assetNameOf(content, url);
    this.#files.set(name, content.bytes);
    return this.#options.urlOf(name, sourceOf(asset));
  };
}

function sourceOf({ module, loadTarget }: Instance): FileSource {
  return { url: module.home, type: isData(loadTarget) ? loadTarget : undefined };
}

/** The build of a file that is served as it is. */
export function assetBuild({ module: { content, url } }: Instance): Build["files"] {
  return new Map([[assetNameOf(content, url), content.bytes]]);
}
