import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { type Sanitised, withInlineMap } from "../../bundler/sanitise.js";
import { runBlocking } from "../../common/async/steps.js";
import { makePassingFolder } from "../../common/files/write.js";
import { messageOf } from "../../common/messages/problem.js";
import { parseImports, respell } from "../../compile/respell.js";
import { transform } from "../../compile/transform.js";
import { failureAt } from "../failures.js";
import { ID_PREFIX } from "../module-ids.js";
import type { RemoteModules } from "../remote-modules.js";

/** What Jest expects to find in a file. */
export type FileKind = "mjs" | "cjs" | "json";

/** `jest.spyOn` redefines an export, and esbuild's getters are fixed. */
const LET_SPY = `module.exports = Object.defineProperties({}, Object.fromEntries(
  Object.entries(Object.getOwnPropertyDescriptors(module.exports)).map(([name, kept]) => [name, { ...kept, configurable: true }])));`;

/** Jest loads only files. These are written by the process that runs them, and no later run reads one. */
export class JestFiles {
  readonly #idsByFolder = new Map<string, string>();
  readonly #written = new WeakMap<RemoteModules, Set<string>>();
  #root: string | undefined;

  /** Jest tells a resolver only the importer's folder, so each module has its own. */
  idIn(folder: string): string | undefined {
    return this.#idsByFolder.get(folder);
  }

  write(modules: RemoteModules, id: string, kind: FileKind): string {
    const file = this.#pathOf(id, kind);
    const written = this.#written.get(modules) ?? new Set();
    if (written.has(file)) return file;
    try {
      writeFileSync(file, contentOf(modules, id, kind));
    } catch (error) {
      return this.writeFailure(id, error);
    }
    this.#written.set(modules, written.add(file));
    return file;
  }

  /** Jest hides what a resolver throws. CommonJS runs before a missing export could be blamed. */
  writeFailure(id: string, failure: unknown): string {
    const file = this.#pathOf(id, "failure.cjs");
    writeFileSync(file, `throw new Error(${JSON.stringify(messageOf(failure))});`);
    return file;
  }

  #pathOf(id: string, extension: string): string {
    // Below node_modules, Jest neither transforms a file nor counts it for coverage.
    this.#root ??= path.join(makePassingFolder("extmod-jest-"), "node_modules");
    const file = path.join(this.#root, id.slice(ID_PREFIX.length).replace(/js$/, extension));
    mkdirSync(path.dirname(file), { recursive: true });
    this.#idsByFolder.set(path.dirname(file), id);
    return file;
  }
}

function contentOf(modules: RemoteModules, id: string, kind: FileKind): string {
  const program = modules.instanceAt(id)?.module.program;
  if (kind === "json" && program) return program.code;
  // Jest draws nothing, and a style sheet cannot be built in a resolver, which must not wait.
  if (program?.format === "css" && modules.instanceAt(id)?.loadTarget === "client") return "";
  const sanitised = runBlocking(modules.load(id));
  if (kind === "cjs") return asCommonJs(sanitised, id);
  // Jest wants a file of JSON for that attribute, and the attribute for such a file.
  const ofJson = parseImports(sanitised.code).filter(({ specifier = "" }) => modules.isJson(specifier));
  const spellings = new Map(
    ofJson.map((site) => [site, { specifier: site.specifier as string, type: "json" }]),
  );
  return withInlineMap({ ...sanitised, code: respell(sanitised.code, spellings) });
}

function asCommonJs(sanitised: Sanitised, id: string): string {
  try {
    return transform(withInlineMap(sanitised), {
      format: "cjs",
      sourcemap: "inline",
      supported: { "dynamic-import": false },
      // The block lets it declare the names that Jest gives to each file.
      banner: '"use strict"; {',
      footer: `}\n${LET_SPY}`,
    });
  } catch (error) {
    if (!/top-level await/i.test(messageOf(error))) throw error;
    throw failureAt(
      sanitised.map?.sources[0] ?? id,
      "It has a top-level await, which CommonJS lacks. Mock it, or run Jest on ES modules.",
    );
  }
}
