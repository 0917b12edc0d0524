// For Rollup, and for Vite, which has the same hooks.

import path from "node:path";
import type { UnpluginOptions } from "unplugin";
import { runAsync } from "../../common/async/steps.js";
import { messageOf } from "../../common/messages/problem.js";
import { isInside } from "../../common/relative-paths.js";
import { looksRemote } from "../../common/url/address.js";
import { type ParsedImport, parseImports, respell, type Spelling } from "../../compile/respell.js";
import { scanModule } from "../../compile/scan.js";
import type { Answer, External, Platform, Question } from "../build.js";
import type { Builds } from "../builds.js";
import { failureAt } from "../failures.js";
import { EXTERNAL_PREFIX, ID_PREFIX } from "../module-ids.js";

interface Resolved {
  id: string;
  external?: boolean | string;
  attributes?: object;
}

interface Context {
  environment?: { config: { consumer: "client" | "server"; cacheDir: string } };
  resolve(
    specifier: string,
    importer: string | undefined,
    options: { skipSelf: true },
  ): Promise<Resolved | null>;
}

interface ResolveOptions {
  attributes?: Record<string, string>;
  /** Rolldown's word for a `require()`, and that of Rollup's CommonJS plugin. */
  kind?: string;
  custom?: { "node-resolve"?: { isRequire?: boolean } };
  /** Vite only looks for packages to prepare, and can load no id of a plugin's. */
  scan?: boolean;
}

type Rewritten = { code: string; map: null } | null;

function platformOf({ environment }: Context): Platform {
  return environment && (environment.config.consumer === "server" ? "server" : "browser");
}

/** The hooks of the main plugin, and a second plugin for after the tool's own transforms. */
export function rollupHooks(builds: Builds): { main: object; late: UnpluginOptions } {
  /** By the external id of each. That is no URL, since Rolldown drops attributes and Rollup 4 writes `assert`. */
  const externals = new Map<string, External & Spelling>();

  async function ask(
    context: Context,
    question: Omit<Question, "platform">,
  ): Promise<Exclude<Answer, External> | undefined> {
    const answer = await runAsync(builds.current.resolve({ ...question, platform: platformOf(context) }));
    if (!answer || !("external" in answer)) return answer;
    const type = question.form?.type;
    const id = `${EXTERNAL_PREFIX}${type ?? "module"}/${encodeURIComponent(answer.external)}`;
    externals.set(id, { ...answer, specifier: answer.external, type });
    return { id };
  }

  async function resolveId(
    this: Context,
    specifier: string,
    importer: string | undefined,
    { attributes, kind, custom, scan }: ResolveOptions,
  ): Promise<Resolved | null> {
    if (scan) return builds.current.isGated(specifier, importer) ? { id: specifier, external: true } : null;
    // Unlike Node, Vite lets "imports" in a package.json lead to a URL.
    const target = specifier.startsWith("#") && (await this.resolve(specifier, importer, { skipSelf: true }));
    if (target && looksRemote(target.id)) return resolveId.call(this, target.id, importer, { attributes });
    // `transform` has taken the import statements, so in a test this is a mock or a computed import.
    const form = builds.purpose === "test" ? undefined : { type: attributes?.type, dynamic: false };
    const isRequire = kind === "require-call" || custom?.["node-resolve"]?.isRequire;
    const answer = externals.has(specifier)
      ? { id: specifier }
      : await ask(this, { specifier, importer, isRequire, form });
    if (!answer) return null;
    if ("id" in answer) return { id: answer.id, external: externals.has(answer.id), attributes: {} };
    const resolved = await this.resolve(answer.specifier, answer.from, { skipSelf: true });
    return resolved ?? (answer.specifier === specifier ? null : { id: answer.specifier, external: true });
  }

  /** Vite's server would send a URL to the browser with no word to a plugin, and neither tool tells two types of one URL apart. */
  async function transform(this: Context, code: string, importer: string): Promise<Rewritten> {
    // A test may well put a file of its own in a package's place.
    if (builds.purpose !== "test") await checkPackages(this, importer);
    const isGated = ({ specifier }: Pick<ParsedImport, "specifier">): boolean =>
      specifier !== undefined && builds.current.isGated(specifier, importer);
    if (!scanModule(code)?.imports.some(isGated)) return null;
    const spellings = new Map<ParsedImport, Spelling>();
    for (const form of importsIn(code, importer).filter(isGated)) {
      const answer = await ask(this, { specifier: form.specifier as string, importer, form });
      if (answer && "id" in answer) spellings.set(form, { specifier: answer.id });
    }
    return { code: respell(code, spellings), map: null };
  }

  /** Vite applies an alias before any plugin hears of the import, so each is resolved once more here. */
  async function checkPackages(context: Context, importer: string): Promise<void> {
    const { modules } = builds.current;
    for (const { specifier, from } of modules.localsIn(importer).values()) {
      const found = await context.resolve(specifier, from, { skipSelf: true });
      const isFile = found && !found.external && path.isAbsolute(found.id);
      const prepared = context.environment?.config.cacheDir;
      if (isFile && !(prepared && isInside(prepared, found.id)))
        modules.checkFound(importer, specifier, found.id);
    }
  }

  function importsIn(code: string, importer: string): ParsedImport[] {
    try {
      return parseImports(code);
    } catch (error) {
      // Rolldown may compile it later, and `resolveId` then hears of its imports.
      if (builds.purpose === "build") return [];
      throw failureAt(importer, `It imports a URL, and is no standard JavaScript: ${messageOf(error)}`);
    }
  }

  /** A rebuild must ask the gate again, since the policy may have changed. */
  function shouldTransformCachedModule({
    resolvedSources,
  }: {
    resolvedSources: Record<string, Resolved>;
  }): true | null {
    return (
      Object.values(resolvedSources).some(
        ({ id }) => id.startsWith(ID_PREFIX) || id.startsWith(EXTERNAL_PREFIX),
      ) || null
    );
  }

  function renderChunk(
    this: Context,
    code: string,
    { imports, dynamicImports }: { imports: string[]; dynamicImports: string[] },
    { format }: { format: string },
  ): Rewritten {
    builds.current.checkExternals([...imports, ...dynamicImports], platformOf(this));
    if (!code.includes(EXTERNAL_PREFIX)) return null;
    const required = format === "es" ? undefined : imports.find((id) => externals.has(id));
    if (required) throw externals.get(required)?.asRequire();
    const spellings = new Map<ParsedImport, Spelling>();
    for (const site of parseImports(code, format === "es" ? "module" : "script")) {
      const external = externals.get(site.specifier ?? "");
      if (external) spellings.set(site, external);
    }
    return { code: respell(code, spellings), map: null };
  }

  return {
    main: { resolveId, shouldTransformCachedModule, renderChunk: { order: "post", handler: renderChunk } },
    late: {
      name: "extmod:imports",
      enforce: "post",
      transform: transform as never,
      rollup: { transform: { order: "post", handler: transform } } as never,
    },
  };
}
