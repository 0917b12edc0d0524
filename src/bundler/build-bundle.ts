import { loadEsbuild } from "../compile/load-esbuild.js";
import { NAMESPACE } from "../compile/resolve-export.js";
import { Content } from "../core/content.js";
import { type Edge, type Instance, isData } from "../core/graph.js";
import { withoutVersion } from "../core/version-urls.js";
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
import { idOf, idsBelow } from "./module-ids.js";
import { bundlePackages, type PackageGroup, type UsedPackage } from "./packages.js";
import { failureOf, outputOptions, runEsbuild } from "./run-esbuild.js";

export interface BuildOptions {
  projectDir: string;
  isShared(specifier: string): boolean;
  urlOf(name: string, source: FileSource): string;
}

export interface Build {
  bundle: ClientBundle;
  styles: ServedFile[];
  /** What the app is to serve, by name. */
  files: Map<string, Buffer>;
  /** What the server runs. Where two have a definition with the same id, the first holds. */
  serverScripts: Buffer[];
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
  readonly #scripts: Buffer[] = [];
  readonly #modules = new Map<Instance, CompiledModule>();
  /** By specifier. */
  readonly #packages = new Map<string, PackageGroup>();

  constructor(root: Instance, options: BuildOptions) {
    this.#root = root;
    this.#options = options;
  }

  async build(): Promise<Build> {
    const root = this.#root;
    const { url } = root.module;
    const { projectDir, isShared } = this.#options;
    // Only this build's verdict is used. It finds a missing export, and an import that the gate's lexer has missed.
    await runEsbuild(url, `import "${ROOT_SPECIFIER}";`, projectDir, { plugins: [gatePlugin(root)] });
    await this.#compile().catch((error) => {
      throw failureOf(url, error);
    });
    const isForServerToo = root.rendering === "server";
    const groups = await bundlePackages(this.#usedPackages(), { url, projectDir, isShared, isForServerToo });
    for (const group of groups)
      for (const specifier of group.specifiers) this.#packages.set(specifier, group);

    // A module that is bound to another copy of a package must be another instance.
    const ids = idsBelow(
      root,
      (instance) => {
        const { fingerprint, links } = this.#compiled(instance);
        return fingerprint + JSON.stringify(links.map((link) => this.#packageOf(link)));
      },
      (instance) => this.#compiled(instance).links.flatMap((link) => link.instance ?? []),
    );
    const { scripts, rest } = await this.#divide(ids, groups);
    const listed: Omit<BundleDefinition, "id"> = {
      root: ids.get(root) as string,
      scripts,
      ...this.#styles(),
    };
    const id = idOf(JSON.stringify(listed));
    const entry = await this.#script(id, [JSON.stringify({ id, ...listed }), ...rest], sourceOf(root));
    const forServer = groups.flatMap(({ serverCode }) => serverCode ?? []);
    const serverScripts = [Buffer.from(await this.#scriptText("server", forServer)), ...this.#scripts];
    return {
      bundle: { name: fileNameOf(root), entry },
      styles: listed.styles,
      files: this.#files,
      serverScripts,
    };
  }

  get #isReleasedComponent(): boolean {
    return this.#root.rendering !== undefined && this.#root.module.listing !== undefined;
  }

  #compiled(instance: Instance): CompiledModule {
    return this.#modules.get(instance) as CompiledModule;
  }

  async #compile(): Promise<void> {
    const reached = new Set([this.#root]);
    for (const instance of reached) {
      const compiled = await compileForBrowser(instance, this.#options.projectDir, this.#serveAsset);
      this.#modules.set(instance, compiled);
      for (const link of compiled.links) if (link.instance) reached.add(link.instance);
    }
  }

  #packageOf({ instance, dependency: { target } }: Edge): ImportTarget | undefined {
    if (instance || target.kind !== "package") return undefined;
    return { id: this.#packages.get(target.specifier)?.id, package: target.specifier };
  }

  /** The sheets come in the order of their imports. An app that uses the type `client` gets them inside the script. */
  #styles(): Pick<BundleDefinition, "styles" | "embeddedStyles"> {
    const sheets = new Map<object, { from: Instance; css: string }>();
    const seen = new Set<Instance>();
    const visit = (from: Instance): void => {
      seen.add(from);
      const { links, css } = this.#compiled(from);
      for (const link of links) {
        const group = this.#packages.get(this.#packageOf(link)?.package ?? "");
        if (group?.css) sheets.set(group, { from: this.#root, css: group.css });
        else if (link.instance && !seen.has(link.instance)) visit(link.instance);
      }
      if (css) sheets.set(from, { from, css });
    };
    visit(this.#root);
    const texts = [...sheets.values()].map(({ css }) => css);
    if (!this.#root.rendering) return { styles: [], embeddedStyles: texts };
    const files =
      sheets.size > MOST_SHEETS ? [{ from: this.#root, css: texts.join("") }] : [...sheets.values()];
    return {
      styles: files.map(({ from, css }) => this.#serve(Buffer.from(css), "css", sourceOf(from))),
      embeddedStyles: [],
    };
  }

  /** The components of a release share their packages, so there each package is taken whole. */
  #usedPackages(): Map<string, UsedPackage> {
    const used = new Map<string, UsedPackage>();
    for (const { script, links } of this.#modules.values()) {
      const byKey = new Map<string, Set<string>>();
      for (const link of links) {
        const specifier = this.#packageOf(link)?.package;
        if (specifier === undefined || this.#options.isShared(specifier)) continue;
        const { names } = used.get(specifier) ?? { names: new Set<string>() };
        used.set(specifier, { base: link.installed?.base as string, names });
        byKey.set(importKey(link.site.specifier as string, link.site.type), names);
        if (link.site.dynamic || this.#isReleasedComponent) names.add(NAMESPACE);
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
  async #divide(
    ids: Map<Instance, string>,
    groups: PackageGroup[],
  ): Promise<{ scripts: ServedScript[]; rest: string[] }> {
    const targetOf = (link: Edge): ImportTarget =>
      this.#packageOf(link) ?? { id: ids.get(link.instance as Instance) };
    const definitions = [...this.#modules].map(([instance, compiled]) => {
      const id = ids.get(instance) as string;
      return { instance, id, code: definitionOf(instance, compiled, id, targetOf) };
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
    for (const { id, code } of groups)
      if (this.#isReleasedComponent) scripts.push(this.#script(id, [code], sourceOf(this.#root)));
      else rest.push(code);
    return { scripts: await Promise.all(scripts), rest };
  }

  async #script(key: string, definitions: string[], source: FileSource): Promise<ServedScript> {
    const bytes = Buffer.from(await this.#scriptText(key, definitions));
    this.#scripts.push(bytes);
    return { key, ...this.#serve(bytes, "js", source) };
  }

  async #scriptText(key: string, definitions: string[]): Promise<string> {
    const whole = `"use strict"; (globalThis.${REGISTRY} ??= new Map()).set("${key}", [${definitions.join(",\n")}]);`;
    const { code } = await loadEsbuild()
      .transform(whole, outputOptions())
      .catch((error) => {
        throw failureOf(this.#root.module.url, error);
      });
    return code;
  }

  #serve(bytes: Buffer, extension: string, source: FileSource): ServedFile {
    const content = new Content(bytes);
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

function sourceOf({ url, loadTarget }: Instance): FileSource {
  return { url: withoutVersion(url), type: isData(loadTarget) ? loadTarget : undefined };
}
