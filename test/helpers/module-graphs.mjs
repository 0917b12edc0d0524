// Generated graphs of ES modules, and programs that import them. Each reports all that it sees to `probe`.

/** What a module may declare. They all use the same names, so that a linker which renames would show it. */
const DECLARATIONS = [
  ["value", (id) => `export const value = "const ${id}";`],
  ["value", (id) => `export var value = 1; value += ${id}; // twice\n`],
  ["value", (id) => `export var value; (function (e) { e.id = ${id}; })(value || (value = {}));`],
  ["value", (id) => `export const { a: [value] } = { a: [${id}] };`],
  ["count bump", (id) => `export let count = ${id}; export function bump() { return ++count; }`],
  ["count bump", () => "let n = 0; const up = () => { [n] = [n + 2]; }; export { n as count, up as bump };"],
  ["count bump", () => "export let count; export function bump() { count = () => {}; }"],
  ["count bump", () => "export var count = 0; export function bump() { for (count of [1]); }"],
  [
    "count bump",
    () => "export let count; export function bump() { count = () => count = () => {}\n[0].at(count()) }",
  ],
  ["Thing", () => "export class Thing { static self = Thing.name; }"],
  ["arrow", () => "export const arrow = (a /* kept */) => a;"],
  ["a-b", (id) => `const odd = ${id}; export { odd as "a-b" };`],
  ["join", () => 'export { join } from "node:path";'],
  ["default", (id) => `export default function () { return ${id}; }`],
  ["default", () => "export default async function* named() {}"],
  ["default", () => "export default class {}"],
  ["default", () => "export default () => {}"],
  ["default", (id) => `export default [${id}]\n`],
  ["default", () => "let own = 1; export default own; own = 2;"],
];
const STATEMENTS = [
  'import * as os from "node:os"; import path, { basename } from "node:path"; probe("built-in", () => [os.EOL, path.sep, basename("a/b")]);',
  'probe("this", () => this);',
  'probe("url", () => [import.meta.url, import.meta.env]);',
  'probe("own", () => [typeof value, typeof count, typeof Thing]);',
  'probe("global", () => [typeof require, typeof helper, typeof Map]);',
  'function helper() {} probe("name", () => helper);',
  'const Map = 1; probe("shadow", () => Map);',
  'probe("strict", () => { undeclared = 1; });',
  'queueMicrotask(() => probe("later", () => 0));',
  'probe("asi", () => 1)\n/* a comment\n*/probe("asi", () => 2)\n',
];
/** What `prelink` must decline, or keep the same. */
const RARE = [
  "await 0;",
  'probe("constant", () => { for (fixed of [1]); }); export const fixed = 0;',
  'import * as url from "node:url"; export { url };',
  'probe("eval", () => eval("typeof value"));',
  'probe("arguments", () => typeof arguments);',
  'probe("resolve", () => import.meta.resolve("./0.js"));',
  'probe("meta", () => Object.keys(import.meta));',
  'import * as all from "./0.js"; probe("namespace", () => Object.prototype.toString.call(all));',
  'import { sep } from "node:path"; probe("write", () => { sep = 1; });',
];
const USES = [
  (name) => name,
  (name) => `typeof ${name}`,
  (name) => `({ ${name} })`,
  (name) => `typeof ${name} === "function" && ${name}()`,
  (name) =>
    `typeof ${name} === "function" && ${name}.prototype && !${name}.name.startsWith("named") && new ${name}`,
];

/** `files` has the modules by name, and `programs` the local modules that import them from `base`, in order. */
export function generateGraph(random, base) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (list) => list[below(list.length)];
  const some = (most, make) => Array.from({ length: below(most + 1) }, (_, index) => make(index));
  const shuffled = (list) =>
    list
      .map((item) => [random(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  const size = 2 + below(6);
  const backward = pick([0, 0, 0.2, 0.5]);
  const throwing = pick([0, 0, 0.2]);

  const modules = Array.from({ length: size }, (_, id) => {
    const own = new Map(some(4, () => pick(DECLARATIONS)));
    return {
      id,
      names: ["peek", ...[...own.keys()].flatMap((names) => names.split(" "))],
      lines: [...own.values()].map((write) => write(id)),
    };
  });
  const neighbourOf = (id) =>
    modules[
      random() < backward || id === size - 1 ? (backward ? below(size) : -1) : id + 1 + below(size - id - 1)
    ];
  for (const module of modules.toReversed()) {
    const { id, names, lines } = module;
    const other = neighbourOf(id);
    if (other && random() < 0.3) {
      lines.push(`export { ${JSON.stringify(pick(other.names))} as passed${id} } from "./${other.id}.js";`);
      names.push(`passed${id}`);
    }
    if (other && random() < 0.3) {
      lines.push(`export * from "./${other.id}.js";`);
      names.push(...other.names.filter((name) => name.startsWith("passed")));
    }
    // Every module is in the graph.
    if (id > 0) modules[below(id)].lines.push(`import "./${id}.js";`);
  }
  const files = {};
  for (const { id, lines } of modules) {
    const locals = some(3, (index) => [`in${index}`, neighbourOf(id)]).filter(([, other]) => other);
    for (const [local, other] of locals)
      lines.push(
        `import { ${JSON.stringify(pick(other.names))} as ${local} } from "./${other.id}.js";`,
        ...some(3, () => `probe("${id} ${local}", () => ${pick(USES)(local)});`),
      );
    lines.push(
      `export function peek() { return [${locals.map(([local]) => local)}]; }`,
      `probe("runs", () => ${id});`,
      ...new Set(some(2, () => pick(STATEMENTS))),
    );
    // Node 20 itself crashes on an await in a cycle that throws.
    if (random() < 0.04) lines.push(pick(throwing ? RARE.slice(1) : RARE));
    if (random() < throwing) lines.push(`throw new RangeError("from ${id} after " + seen.length);`);
    files[`${id}.js`] =
      `${pick(["", "#!/bin/node\n", '"use strict";'])}${shuffled(lines).join("\n")}\n// the end`;
  }

  const at = (id) => `"${base}${id}.js"`;
  const programs = {
    "throws.mjs": 'throw new Error("early");',
    "first.mjs": `import * as all from ${at(below(size))}; probe("first", () => ({ ...all }));`,
    "outer.mjs": `export * from ${at(0)}; export * from ${at(below(size))};`,
    "main.mjs": pick([
      `import ${at(0)};`,
      `import ${at(0)}; import "./first.mjs";`,
      `import "./first.mjs"; import ${at(0)};`,
      // The graph is linked and does not run, so that it is entered elsewhere later.
      `import "./throws.mjs"; import ${at(0)};`,
      `import "./throws.mjs"; import ${at(0)};`,
    ]),
  };
  const later = shuffled(modules.map(({ id }) => `${base}${id}.js`));
  return { files, programs, imports: ["./main.mjs", ...later, "./outer.mjs", ...later] };
}

/** A program that makes the imports of each graph in `plan.json`, and prints what was seen. */
export const OBSERVER = `import { readFileSync } from "node:fs";
const ids = new Map();
function show(value, depth = 0) {
  if (Object(value) !== value) return String(value);
  if (!ids.has(value)) ids.set(value, ids.size);
  const name = "#" + ids.get(value) + " " + Object.prototype.toString.call(value);
  if (value instanceof Error) return name + value.name + value.message;
  if (typeof value === "function") return name + value.name + (value.name === "arrow" ? value : "");
  return name + (depth > 1 ? "" : Object.entries(value).map(([key, each]) => key + ":" + show(each, depth + 1)));
}
const all = [];
globalThis.probe = (label, read) => {
  try {
    seen.push(label + " " + show(read()));
  } catch (error) {
    // An error that quotes code quotes it as it was rewritten.
    seen.push(label + " throws " + error.name + (error instanceof TypeError ? "" : error.message));
  }
};
for (const [graph, imports] of JSON.parse(readFileSync("plan.json")).entries()) {
  all.push((globalThis.seen = []));
  ids.clear();
  for (const specifier of imports) {
    const module = await import(specifier.replace(/^\\./, "./" + graph)).catch((error) => error);
    probe(specifier, () => module);
    probe("bump", () => module.bump?.());
    probe("peek", () => module.peek?.());
  }
}
console.log(JSON.stringify(all));`;
