// The same code runs in Node and in a compartment, and must give the same.
import fc from "fast-check";
import { expect, test } from "vitest";
import { isolatedProject } from "../../helpers/isolated.mjs";

const HOSTS = { dependencies: { "./": true, "node:path": true } };
const SCOPES = { plain: HOSTS, guest: { ...HOSTS, isolate: { globals: ["setTimeout"] } } };

const SHARED = {
  "count.js": `export let count = 0, named; export const bump = () => ++count;
    export function self() { return this; } export class Box { constructor(v) { this.v = v; } }
    export const kit = { Box, make: () => Box }; export const tag = (s, ...v) => [s.raw, [...s], v];
    export { count as "a b", count as __proto__ }; export default count;`,
  "data.json": '{ "__proto__": 1, "a": "<!-- import(x) -->" }',
  "note.txt": { body: "--> text \u2028", headers: { "content-type": "text/plain" } },
  "one.js": "export const same = 1, only = 2; export default 3;",
  "two.js": 'export const same = 4; export { only } from "./one.js";',
  "stars.js": 'export * from "./one.js"; export * from "./two.js"; export * as all from "./one.js";',
  "paths.js": 'export * from "node:path"; export { join as glue } from "node:path";',
  "fn.js": "export /* a */ default /* b */ async /* ( */ function /* c */ * () {}",
  "class.js": "export default class {}\n(0)",
  "arrow.js": "export default (() => {});",
  "hoisted.js":
    'import early, { late } from "./hoisting.js"; export const seen = [early.name, early()]; try { late } catch (e) { seen.push(e.name) }',
  "hoisting.js":
    'export { seen } from "./hoisted.js"; export default function () { return "hoisted" }\nexport let late = 1;',
  "add.wasm": {
    body: Buffer.from(
      "0061736d0100000001070160027f7f017f030201000707010361646400000a09010700200020016a0b",
      "hex",
    ),
    headers: { "content-type": "application/wasm" },
  },
};
const COUNT =
  'import first, { count, bump, self, Box, kit, tag, "a b" as spaced, __proto__ } from "./count.js";';

const CASES = {
  "live bindings": `${COUNT} const before = count; bump(); export default [count - before, spaced === count, first];`,
  "a line that ends in a function":
    "export let f; const set = () => { f = () => {}\n[0].at(0) }; set(); export default f.name;",
  "calls have no this": `${COUNT} export default [self(), self?.(), (self)(), this];`,
  "new, and what it starts with": `${COUNT} export default [new Box(1).v, new kit.Box(2).v, new Box, new (kit.make())(3).v];`,
  shorthands: `${COUNT} const o = { count, __proto__ }; export default [Object.keys(o), o.count === count];`,
  "names that hide an import": `${COUNT} const f = (count = 5) => count; let r = [f()];
    { let Box = 1; r.push(Box) } try { throw 2 } catch (kit) { r.push(kit) } (function tag() { r.push(tag.length) })();
    for (const self of [3]) r.push(self); count: for (;;) break count; r.push({ count: 1 }.count, class { bump = 1; static Box() {} }.Box.name);
    export default r;`,
  "an import cannot be assigned to": `${COUNT} export default [() => count = 1, () => count++, () => [count] = [1], () => ({ count } = {}),
    () => { for (count of [1]); }].map((f) => { try { f() } catch (e) { return e.name } });`,
  "no semicolons": `let a = [1]\nimport { bump, Box } from "./count.js"\n[0].map(String)\nbump\nexport const b = a\nnew Box\nexport default b\n`,
  "each way to assign to an export": `import * as me from "./SELF"; export let x, f; const r = [];
    for (const step of [() => x = 1, () => x++, () => x **= 3, () => [x] = [5], () => ({ x = 6 } = {}), () => ({ a: x } = { a: 7 }),
      () => { for (x of [8]); }, () => { for (x in { k: 1 }); }, () => (x) = 9, () => [...x] = "ab", () => x &&= 0]) r.push([step(), me.x]);
    f = () => {}; r.push(f.name); f = null; f ??= class {}; r.push(me.f.name); [f = function () {}] = []; r.push(f.name);
    f = () => x = (() => {}); f(); export const c = 1; r.push(f.name, x.name, c ||= 2); export default r;`,
  "default names":
    'import a from "./fn.js"; import b from "./class.js"; import c from "./arrow.js"; export default [a.name, b.name, c.name];',
  "hoisting in a cycle": 'export { seen as default } from "./hoisting.js";',
  "star exports":
    'import * as all from "./stars.js"; export default [Object.keys(all), all.all.default, all.only];',
  "an ambiguous name": 'import { same } from "./stars.js"; export default same;',
  "a missing name": 'import { none } from "./one.js"; export default 1;',
  "a missing name that is passed on": 'export { none as default } from "./one.js";',
  "a syntax error": "export const = ;",
  "a namespace": `import * as all from "./count.js"; const tries = [() => all.count = 1, () => all.more = 1, () => delete all.Box];
    export default [Object.keys(all), Object.getPrototypeOf(all), String(all[Symbol.toStringTag]), all === await import("./count.js"),
      tries.map((f) => { try { f() } catch (e) { return e.name } }), all.bump() === all.count];`,
  "names of the host's":
    'import { glue, basename } from "./paths.js"; export default [glue("a", "b"), basename("c/d"), (await import("node:path")).sep];',
  data: `import json from "./data.json" with { type: "json" }; import text from "./note.txt" with { type: "text" };
    const type = "bytes", bytes = await import("./note.txt", { with: { type } });
    export default [Object.entries(json), text, [...bytes.default]];`,
  WebAssembly: 'import { add } from "./add.wasm"; export default add(2, 3);',
  "undeclared names": `export default [typeof nowhere, typeof (nowhere), typeof arguments, ...[() => nowhere, () => nowhere = 1, () => ({ nowhere }), () => new nowhere.X]
    .map((f) => { try { f() } catch (e) { return e.name + e.message } })];`,
  "a global of its own":
    "globalThis.made = 1; made++; [made] = [made + 1]; const r = [made, typeof made]; delete globalThis.made; export default [r, typeof made];",
  "refused text in strings": String.raw`export default ["<!--", '\<!-- \-->', "import(x)", "import /* */", { "-->": 1 }, "\\-->", "//# sourceMappingURL=x"];`,
  "refused text in templates": `export default [\`<!--\${1}-->\n import(\`, \`\\-->\`];`,
  "refused text in tagged templates": `${COUNT} const f = () => ((s) => s)\`-->\`; const o = { t() { return this === o } }; const C = () => Box;
    export default [tag\`<!--\\n\${1, 2}-->\${tag\`import(\`}\`, tag\`\\u-->\`, String.raw\`import(\\x\`, f() === f(), o.t\`-->\`, new C\`-->\`(4).v];`,
  "refused text in patterns": String.raw`const f = () => { return/<!--(.*?)-->/gs }; const RegExp = 0;
    export default [f().source, f().flags, f() === f(), "a<!--b-->c".replace(f(), "$1"), /import(\/)/.source, /(?<!--)x/.test("-x")];`,
  "refused text in code and comments": `let n = 2, r = []; while (n-->0) r.push(n); // <!-- import(
    /* --> */ const $import = (v) => v, o = { import(v) { return v } }; class A { #import() { return 3 } go() { return this.#import() } }
    export default [r, $import(1), o.import(2), new A().go(), o. import /* */ (4)];`,
  "extmod's own names": "const $ext = 1, $ext_ = 2, $extbind = 3; export default [$ext, $ext_, $extbind];",
  "eval and Function":
    'export default [eval("1 + 1"), (0, eval)("typeof count"), new Function("a", "return a * 2")(4), { eval: (v) => v }.eval(5)];',
  "import.meta":
    '#!/usr/bin/env node\nexport default [import.meta.url.split("/").at(-1), import.meta.resolve("../x.js"), Object.getPrototypeOf(import.meta)];',
  "awaits that are not at the top":
    "export const f = async () => { await 1; for await (const x of []); }; export default 1;",
  "awaits at the top":
    "const r = []; for await (const x of [1]) r.push(x); class A { [await 2] = 3 } export default [r, new A];",
  "an error class": `class Own extends Error { constructor() { super("m"); this.name = "Own"; Error.captureStackTrace(this, Own); } }
    function Old() {} Old.prototype = Object.create(Error.prototype); Old.prototype.constructor = Old; Old.prototype.name = "Old";
    export default [new Own().stack.split("\\n").length > 1, String(new Old), new Own instanceof Error];`,
  "each way to assign a constructor": `${COUNT} const r = [], F = function () {}, heir = () => Object.create(Array.prototype);
    let a = heir(), b = heir(), c = heir(), d = heir(), e = heir(), order = "";
    (order += "1", a).constructor = (order += "2", F); b["constructor"] = (c.constructor) = F
    ;[d][0].constructor = () => {}
    function last() { return[e][0].constructor = 5 } last(); kit.constructor = F; new Box().constructor = F;
    const own = { set constructor(v) { r.push(v) } }; own.constructor = 1; Object.create(own).constructor = 2;
    class A { go() { super.constructor = 3; return this.constructor } }
    for (const bad of [null, 1, Object.freeze({}), Object.freeze(heir())]) try { bad.constructor = F } catch (e) { r.push(e.name) }
    export default [r, order, [a, b, c, kit].map((o) => o.constructor === F), d.constructor.name, e.constructor, Object.keys(a), new A().go()];`,
  "Babel's loose subclass of a wrapped built-in": `function Wrapper() {} function Lazy() {}
    Wrapper.prototype = Object.create(Promise.prototype, { constructor: { value: Wrapper, writable: true } });
    Lazy.prototype = Object.create(Wrapper.prototype); Lazy.prototype.constructor = Lazy; Lazy.prototype.then = () => 1;
    export default [new Lazy().then(), new Lazy().constructor.name];`,
  "text and bytes": `const bytes = new TextEncoder().encode("é€"), decoder = new TextDecoder("UTF-8", { fatal: true });
    const thrown = [() => decoder.decode(bytes.slice(1)), () => decoder.decode(1), () => new TextDecoder("x")].map((f) => { try { f() } catch (e) { return e.name } });
    export default [thrown, decoder.decode(bytes.slice(0, 3), { stream: true }), decoder.decode(bytes.buffer.slice(3)), decoder.encoding, decoder.fatal,
      TextDecoder.name, new TextEncoder().encodeInto("ab", bytes).written];`,
  "what newer Nodes have": `export default [typeof Error.isError, typeof RegExp.escape, typeof [].values()[Symbol.dispose], typeof SuppressedError, typeof DisposableStack, typeof Iterator];`,
  "dates with no clock":
    "class Day extends Date {} export default [new Date(0), new Day(5) instanceof Date, Date.UTC(2000), Date.parse('2000-01-01'), Math.max(1, 2), Math.PI, new Date(0).constructor === Date];",
};

test("code means the same", async () => {
  const names = Object.keys(CASES);
  const files = Object.fromEntries(
    names.map((name, index) => [`${index}.js`, CASES[name].replace("SELF", `${index}.js`)]),
  );
  const { run, project } = await isolatedProject(SCOPES, { ...SHARED, ...files });
  const app = (folder) => `const all = {};
    for (const [index, name] of ${JSON.stringify(names)}.entries()) {
      const { value, name: thrown } = await outcome(() => import(\`O/${folder}/\${index}.js\`));
      all[name] = thrown ?? value.__EXTMOD_ERROR?.message ?? { value: value.default };
    }
    console.log(JSON.stringify(all));`;
  const guest = await run(app("guest"));
  // With no lockdown either.
  project.editPolicy(({ policy }) => Object.values(policy.scopes).map((entry) => delete entry.isolate));
  const plain = await run(app("plain"));
  expect(guest).toEqual(plain);
  const failing = names.filter((name) => typeof plain[name] === "string");
  expect(failing).toEqual([
    "an ambiguous name",
    "a missing name",
    "a missing name that is passed on",
    "a syntax error",
  ]);
});

/** For each of these globals and each compiler's way, whether a subclass works that overrides all that it inherits. */
const subclassing = (names) => `
  const WAYS = {
    typescript(Sub, Base) {
      Object.setPrototypeOf(Sub, Base);
      function Link() { this.constructor = Sub; }
      Link.prototype = Base.prototype;
      Sub.prototype = new Link();
    },
    babel(Sub, Base) {
      Sub.prototype = Object.create(Base.prototype);
      Sub.prototype.constructor = Sub;
      Object.setPrototypeOf(Sub, Base);
    },
  };
  const methodsOf = (owner) => Object.getOwnPropertyNames(owner).filter((key) => {
    try { return key !== "constructor" && key !== "prototype" && typeof owner[key] === "function" } catch {}
  });
  const outcomes = {};
  for (const name of ${JSON.stringify(names)})
    for (const [way, inherit] of Object.entries(WAYS)) {
      const Base = name.split(".").reduce((owner, key) => owner[key], globalThis) ?? Error, own = () => name;
      function Sub() {}
      try {
        inherit(Sub, Base);
        const keys = ["toString", ...methodsOf(Base.prototype), ...("message" in Base.prototype ? ["name", "message"] : [])];
        const statics = way === "typescript" && Base !== Object ? methodsOf(Base).filter((key) => key !== "prepareStackTrace") : [];
        for (const key of keys) Sub.prototype[key] = own;
        for (const key of statics) Sub[key] = own;
        const made = new Sub();
        outcomes[name + " " + way] = made.constructor === Sub && made instanceof Base && Base.prototype.constructor !== Sub &&
          keys.every((key) => made[key] === own && Base.prototype[key] !== own) && statics.every((key) => Sub[key] === own && Base[key] !== own);
      } catch (error) {
        outcomes[name + " " + way] = error.message;
      }
    }`;

test("a class that is compiled to ES5 can extend a built-in, in an isolated module and in the app", async () => {
  const anywhere =
    `AggregateError ArrayBuffer Boolean DataView Date DisposableStack Error EvalError FinalizationRegistry Map
    Number Object Promise RangeError ReferenceError RegExp Set SharedArrayBuffer String SuppressedError SyntaxError TypeError
    URIError WeakMap WeakRef WeakSet WebAssembly.RuntimeError`.split(/\s+/);
  const onlyIsolated =
    "Array BigInt64Array Float64Array Function Intl.NumberFormat TextDecoder Uint8Array URL".split(" ");
  const globals = "FinalizationRegistry Float64Array Intl SharedArrayBuffer URL WeakRef WebAssembly".split(
    " ",
  );
  const { run } = await isolatedProject(
    { guest: { isolate: { globals } } },
    { "m.js": `${subclassing([...anywhere, ...onlyIsolated])} export default outcomes;` },
  );
  const seen = await run(`import isolated from "O/guest/m.js"; ${subclassing(anywhere)}
    console.log(JSON.stringify({ isolated, app: outcomes }));`);
  const working = (names) =>
    Object.fromEntries(
      names.flatMap((name) => ["typescript", "babel"].map((way) => [`${name} ${way}`, true])),
    );
  expect(seen).toEqual({ isolated: working([...anywhere, ...onlyIsolated]), app: working(anywhere) });
});

const MODULE = fc.record({
  imports: fc.uniqueArray(fc.nat(5), { maxLength: 3 }),
  waits: fc.constantFrom(0, 0, 1, 2, 3),
  throws: fc.constantFrom(...Array(11).fill(false), true),
});

test("generated graphs run in the same order, through cycles, awaits and errors", async () => {
  const seed = Number(process.env.TEST_SEED ?? 1);
  const graphs = fc.sample(fc.array(MODULE, { minLength: 6, maxLength: 6 }), { numRuns: 60, seed });
  // Modules that wait for one run in the order in which they began to wait, and not level by level.
  graphs.push(
    [[1, 3], [2], [4], [4], []].map((imports) => ({ imports, waits: imports.length === 0 ? 1 : 0 })),
  );
  const files = {};
  for (const [graph, modules] of graphs.entries()) {
    files[`${graph}/log.js`] = "export const log = [];";
    for (const [index, { imports, waits, throws }] of modules.entries()) {
      const lines = imports.map((other) => `import * as m${other} from "./${other}.js";`);
      const seen = imports.map(
        (other) => `(() => { try { return m${other}.done } catch { return "early" } })()`,
      );
      // Whole turns of the event loop, in which all that can go on does.
      const wait = "await new Promise((resolve) => setTimeout(resolve));".repeat(Math.min(waits, 1));
      files[`${graph}/${index}.js`] = `import { log } from "./log.js"; ${lines.join("")}
        log.push("start ${index} " + [${seen}]); ${waits > 1 ? "await 0;" : wait} ${throws ? `throw "thrown ${index}";` : ""}
        log.push("end ${index}"); export const done = true;`;
    }
  }
  const { run } = await isolatedProject(SCOPES, files);
  const results = await run(`const all = { plain: [], guest: [] };
    for (let graph = 0; graph < ${graphs.length}; graph++)
      for (const folder in all) {
        const { log } = await import(\`O/\${folder}/\${graph}/log.js\`);
        const thrown = await import(\`O/\${folder}/\${graph}/0.js\`).then(() => null, (error) => error);
        all[folder].push({ thrown, log: thrown ? [] : log });
      }
    console.log(JSON.stringify(all));`);
  expect(results.guest).toEqual(results.plain);
  expect(results.plain.filter(({ thrown }) => thrown).length).toBeGreaterThan(5);
  expect(
    results.plain.filter(({ log }) => log.some((line) => line.includes("early"))).length,
  ).toBeGreaterThan(5);
});

test("what cannot keep its meaning says so", async () => {
  const { run } = await isolatedProject(SCOPES, {
    "m.js": `const secret = 1;
      export const tries = [() => eval("secret"), () => /(a)/.test("a") && RegExp.$1, () => import.meta.resolve("ms"), () => { globalThis.Map = 1 }];`,
  });
  const messages = await run(`import { tries } from "O/guest/m.js";
    console.log(JSON.stringify(await Promise.all(tries.map(async (work) => (await outcome(work)).message))));`);
  expect(messages).toEqual([
    expect.stringMatching(/in a compartment, where eval\(\) cannot reach "secret"/),
    expect.stringMatching(/RegExp\.\$1 .*isolated or sandboxed module/),
    expect.stringMatching(/in a compartment, where import\.meta\.resolve/),
    expect.stringContaining("read only property 'Map'"),
  ]);
});

test("a stack has the module's URL and its own lines", async () => {
  const lines = (first) => `${first}
    import { count } from "./count.js"
    export default
      function () {}
    export const tagged = String.raw\`
      -->\`;

    export function fail(n) {
      return [count]
        .map((item) => item)
        .map((item) => { throw new Error("no"); });
    }`;
  const { run, origin } = await isolatedProject(SCOPES, {
    ...SHARED,
    "m.js": lines("/*\n\n*/"),
    "m.ts": lines("interface A {\n  a: 1;\n} enum E { a, b }"),
    "m.tsx": lines("/** @jsx h */\n\nconst h = () => {}; <a><b /></a>;"),
  });
  const stacks = await run(`const stacks = [];
    for (const name of ["m.js", "m.ts", "m.tsx"]) stacks.push((await outcome((await import("O/guest/" + name)).fail)).stack);
    console.log(JSON.stringify(stacks));`);
  for (const [index, name] of ["m.js", "m.ts", "m.tsx"].entries()) {
    const frames = stacks[index].split("\n").filter((line) => line.includes(origin.url));
    expect(frames).toEqual([
      expect.stringContaining(`${origin.url}/guest/${name}:13:`),
      expect.stringMatching(/at fail \(.*:13:/),
    ]);
  }
});
