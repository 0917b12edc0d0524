import { expect, test } from "vitest";
import { sanitise } from "../../../src/bundler/sanitise.ts";
import { withoutMapLinks } from "../../../src/compile/coverage.ts";
import { ParsedProgram } from "../../../src/compile/program.ts";
import { parseImports, respell } from "../../../src/compile/respell.ts";

const URL = "https://cdn.example.com/lib/a.js";
const run = async (code) =>
  (await import(/* @vite-ignore */ `data:text/javascript,${encodeURIComponent(code)}`)).default;

function sanitised(code, format = "module", loadTarget = "server") {
  const bytes = Buffer.from(code);
  return sanitise({
    loadTarget,
    module: {
      url: URL,
      content: { bytes },
      program: new ParsedProgram(bytes, { format, charset: "utf-8", isStated: true }, URL),
    },
  });
}

test.for([
  '"import.meta.url"',
  String.raw`"import\x2emeta"`,
  "String.raw`import.meta\\n`",
  '[/import.meta/.test("import.meta"), String(/a\\/import.meta/gi)]',
  "[typeof require, typeof module, typeof define, typeof __dirname, typeof __webpack_require__]",
  "((require, exports) => require + exports)(1, 2)",
])("%s keeps its value, and leaves no import.meta to find", async (expression) => {
  const code = `export default ${expression};`;
  expect(sanitised(code).code).not.toMatch(/import\s*\.\s*meta/);
  expect(await run(sanitised(code).code)).toEqual(await run(code));
});

test("data stays data", async () => {
  const text = '{ "__proto__": "import.meta" }';
  expect(Object.entries(await run(sanitised(text, "json").code))).toEqual([["__proto__", "import.meta"]]);
  expect(await run(sanitised(text, "data", "text").code)).toBe(text);
  expect(() => sanitised("process.exit()", "json")).toThrow(URL);
});

test("a source map names no file, and lacks no content", () => {
  const map = { version: 3, names: [], sources: ["file:///etc/passwd", "../a.ts"], mappings: "AAAA;ACAA" };
  const code = `a();\nb();\n//# sourceMappingURL=data:application/json;base64,${btoa(JSON.stringify(map))}`;
  expect(sanitised(code).map).toMatchObject({
    sources: [URL, "https://cdn.example.com/a.ts"],
    sourcesContent: ["\n", "\n"],
  });
});

test("respelling keeps each line in its place", () => {
  const code =
    'import a from "a" with {\ntype: "json" }\nexport * from "b";\nimport(`c`,\n{ with: { "type": "text" } }).then(import(x, import("d")));';
  const imports = parseImports(code);
  expect(imports.map(({ specifier, type }) => `${specifier} ${type}`)).toEqual([
    "a json",
    "b undefined",
    "c text",
    "undefined undefined",
    "d undefined",
  ]);
  const spellings = new Map(
    imports.map((site, index) => [site, { specifier: `"${index}`, type: index % 2 ? "json" : undefined }]),
  );
  expect(respell(code, spellings)).toBe(
    'import a from "\\"0"\n;\nexport * from "\\"1" with { type: "json" };\nimport("\\"2"\n).then(import("\\"3", { with: { type: "json" } }));',
  );
});

test("a module without its map links has the same values", async () => {
  const link = "//# sourceMappingURL=a.map";
  const code = `export default ["${link}", String.raw\`${link}\`, /[/*# sourceMappingURL=]/.source];\n${link}`;
  expect(withoutMapLinks(code).split(link)).toHaveLength(2);
  expect(await run(withoutMapLinks(code))).toEqual(await run(code));
});
