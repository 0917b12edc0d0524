// What the program's thread is given for admitted CommonJS, and the ES module that stands for it in Node.

import { readFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { namesModuleExports } from "../common/node-versions.js";
import { exportsOf } from "../compile/commonjs/scan.js";
import type { Instance } from "../core/graph.js";
import type { Program } from "../core/program.js";
import type { CommonJsModule } from "../protocol/commonjs.js";
import type { Loadable } from "../protocol/gate-calls.js";
import { RUNTIME } from "../runtime/handle.js";
import { assetUserOf } from "./asset-users.js";
import { destinationOf } from "./destinations.js";

// Servers choose the names and URLs in generated code, so each is written as a string.
const text = JSON.stringify;

/** `root`, and all that was admitted with it. */
export function toCommonJsModules(root: Instance): CommonJsModule[] {
  const reached = new Set([root]);
  for (const { links } of reached) for (const { instance } of links) if (instance) reached.add(instance);
  return [...reached].map(({ url, module, loadTarget, compartment, links, main }) => {
    const { program } = module;
    const { format, syntaxError } = program;
    if ((format !== "commonjs" && format !== "json") || loadTarget !== "server" || compartment)
      throw new Error("extmod has admitted no such CommonJS module.");
    return {
      url,
      base: module.url,
      format,
      ...withOwnImport(program),
      syntaxError,
      main,
      links: new Map(links.map((link) => [link.site.specifier as string, destinationOf(link)])),
      assets: assetUserOf(url, module.url, program.writtenAssets),
    };
  });
}

/** Node runs no `import()` in code that `vm` compiles, so each calls a function whose name is as long. */
function withOwnImport({ code, imports }: Program): Pick<CommonJsModule, "code" | "importName"> {
  const offsets = imports.flatMap(({ isRequire, offset }) => (isRequire ? [] : offset));
  if (offsets.length === 0) return { code };
  let importName = "$mport";
  for (let count = 0; code.includes(importName); count++)
    importName = `$${count.toString(36).padStart(5, "_")}`;
  const parts = [-"import".length, ...offsets].map((at, index) =>
    code.slice(at + "import".length, offsets[index]),
  );
  return { code: parts.join(importName), importName };
}

export function commonJsFacade(instance: Instance): Loadable {
  const { url, module } = instance;
  const code = [
    `const exports = ${RUNTIME}.commonJs.run(${text(url)});`,
    `export { exports as default${namesModuleExports ? ', exports as "module.exports"' : ""} };`,
    ...namesOf(instance).map(
      (name, index) =>
        `const export${index} = ${RUNTIME}.commonJs.read(exports, ${text(name)}); export { export${index} as ${text(name)} };`,
    ),
  ].join("\n");
  const { syntaxError } = module.program;
  return { url, base: module.url, format: "module", code, syntaxError, usesRuntime: true, links: new Map() };
}

/** The names that it exports, with those of the modules and the packages that it passes on. */
function namesOf(root: Instance): string[] {
  const names: string[][] = [];
  const instances = new Set([root]);
  const files = new Set<string | undefined>();
  for (const { module, links } of instances) {
    const { exports = [], reexports = [] } =
      module.program.format === "json" ? {} : (module.program.scan ?? {});
    names.push(exports);
    for (const { instance, installed } of links.filter(({ site }) =>
      reexports.includes(site.specifier as string),
    ))
      if (instance) instances.add(instance);
      else if (installed) files.add(scriptAt(installed.specifier, installed.base));
  }
  for (const file of files) {
    if (file === undefined) continue;
    const { exports, reexports } = exportsOf(readFileSync(file, "utf8"));
    names.push(exports);
    for (const specifier of reexports) files.add(scriptAt(specifier, file));
  }
  const isOwn = (name: string): boolean => name !== "default" && name !== "module.exports";
  return [...new Set(names.flat())].filter((name) => isOwn(name) && !/\p{Surrogate}/u.test(name));
}

function scriptAt(specifier: string, parent: string): string | undefined {
  try {
    const file = createRequire(parent).resolve(specifier);
    return isBuiltin(file) || /\.(?:json|node)$/.test(file) ? undefined : file;
  } catch {
    return undefined;
  }
}
