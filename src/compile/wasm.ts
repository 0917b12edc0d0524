import { declareBytes } from "./data.js";

/** An ES module that instantiates `bytes`, so that WebAssembly imports work alike on every Node. */
export function wrapWasm(bytes: Buffer): string {
  const compiled = new WebAssembly.Module(bytes as BufferSource);
  const imports = [...new Set(WebAssembly.Module.imports(compiled).map((entry) => entry.module))];
  const exports = WebAssembly.Module.exports(compiled);
  // The module's author chooses these names, so each is written as a string and never as code.
  const text = JSON.stringify;
  return [
    ...imports.map((specifier, index) => `import * as import${index} from ${text(specifier)};`),
    declareBytes(bytes),
    `const imports = { ${imports.map((specifier, index) => `[${text(specifier)}]: import${index}`).join(", ")} };`,
    "const { exports } = new WebAssembly.Instance(new WebAssembly.Module(bytes), imports);",
    ...exports.map(({ name, kind }, index) => {
      const value = `exports[${text(name)}]${kind === "global" ? ".value" : ""}`;
      return `const export${index} = ${value}; export { export${index} as ${text(name)} };`;
    }),
  ].join("\n");
}
