// What the lockdown does to the app.
import { expect, test } from "vitest";
import { isolatedProject } from "../../helpers/isolated.mjs";

const ISOLATED = { guest: { isolate: true } };
const NOTE = /extmod note: The policy has "isolate".* Use "sandbox" in place of "isolate"/;
const stateAfter = (scope) => `const before = [Object.isFrozen(Object.prototype), typeof Compartment];
  const fs = process.getBuiltinModule("node:fs"), { readFileSync } = fs, read = [];
  fs.readFileSync = (...given) => read.push(given[0]) && readFileSync(...given);
  await import("O/${scope}/m.js");
  console.log(JSON.stringify([...before, read.some((file) => /lockdown|module-registry|facade/.test(file))]));`;

test("a policy with no isolate loads none of it, and one with it is locked down before the app runs", async () => {
  const files = { "m.js": "export {};" };
  const plain = await isolatedProject({ plain: { isolate: false } }, files);
  expect(await plain.run(stateAfter("plain"))).toEqual([false, "undefined", false]);
  const { run } = await isolatedProject(ISOLATED, files);
  const unsafe = { env: { LOCKDOWN_HARDEN_TAMING: "unsafe", LOCKDOWN_ERROR_TAMING: "unsafe-debug" } };
  expect(
    await run(`Reflect.set(Object.prototype, "x", 1); if ({}.x) throw 0; ${stateAfter("guest")}`, [], unsafe),
  ).toEqual([true, "function", true]);
});

test("the app keeps its printing, its stack hooks, RegExp.$1, eval, express and source maps", async () => {
  const { run, project } = await isolatedProject(ISOLATED, {});
  project.link("express");
  const map = { version: 3, sources: ["written.ts"], mappings: "AAQA" };
  project.write(
    "built.mjs",
    `export const stack = new Error().stack;\n//# sourceMappingURL=data:application/json;base64,${btoa(JSON.stringify(map))}`,
  );
  const seen = await run(
    `import { inspect } from "node:util"; import express from "express"; import { stack } from "./built.mjs";
    const server = express().get("/", (_, response) => response.json("served")).listen(0, "127.0.0.1");
    await new Promise((resolve) => server.once("listening", resolve));
    const served = await (await fetch("http://127.0.0.1:" + server.address().port)).json();
    server.close().closeAllConnections();
    const usual = Error.prepareStackTrace;
    Error.prepareStackTrace = (error, frames) => [error.message, frames[0].getFileName().endsWith("app.mjs")];
    const hooked = new Error("m").stack;
    Error.prepareStackTrace = usual;
    const printed = [new TypeError("t"), new Error("e"), new Map([[1, 2]]), Promise.resolve(1), new Date(0), /x/, new URL("http://a/")].map((value) => inspect(value).split("\\n")[0]);
    console.log(JSON.stringify({ served, hooked, printed, stack, later: new Error("l").stack, match: /(a)/.test("a") && RegExp.$1, local: eval("served") }));`,
    ["--enable-source-maps"],
  );
  expect(seen).toEqual({
    served: "served",
    hooked: ["m", true],
    printed: [
      "TypeError: t",
      "Error: e",
      "Map(1) { 1 => 2 }",
      "Promise { 1 }",
      "1970-01-01T00:00:00.000Z",
      "/x/",
      "URL {",
    ],
    stack: expect.stringContaining("written.ts:9"),
    later: expect.stringMatching(/^Error: l\n {4}at /),
    match: "a",
    local: "served",
  });
});

test("the app can give one promise, date, buffer or error a member of its own", async () => {
  const { run } = await isolatedProject(ISOLATED, {});
  const seen =
    await run(`const kinds = [[() => Promise.resolve(), "catch", "finally"], [() => new Date(0), "toJSON", "toString"],
      [() => Buffer.of(1), "writeUInt8", "equals"], [() => new Error(), "message", "toString"], [() => new WebAssembly.LinkError(), "message", "name"]];
    harden(WebAssembly.LinkError);
    const seen = kinds.flatMap(([make, ...keys]) => keys.map((key) => [Object.assign(make(), { [key]: 1 })[key], make()[key] === 1]));
    // hapi's Boom looks here before it gives an error a message.
    const described = [Error, TypeError].map(({ prototype }) => Object.getOwnPropertyDescriptor(prototype, "message"));
    console.log(JSON.stringify({ seen, described, message: new Error().message }));`);
  expect(seen).toEqual({ seen: Array(10).fill([1, false]), described: [null, null], message: "" });
});

test("the built-ins that can be subclassed print as they do with no lockdown", async () => {
  const app = `import { format, inspect } from "node:util";
    const values = [new Date(0), /a/, new Error("e"), new RangeError("r"), new AggregateError([], "a"), new WebAssembly.LinkError("l"), Buffer.of(65)];
    const others = [new Number(1), new Boolean(true), new WeakMap(), new WeakSet(), new WeakRef(values), new DataView(new ArrayBuffer(1)), new SharedArrayBuffer(1), [1], Uint8Array.of(1)];
    const printed = [...values.map((value) => format("%s", value)), ...[...values, ...others].map((value) => inspect(value))];
    console.log(JSON.stringify(printed.map((text) => text.split("\\n").slice(0, 2).join().replace(/file:.*/, ""))));`;
  const [plain, isolated] = [await isolatedProject({}, {}), await isolatedProject(ISOLATED, {})];
  const printed = await isolated.run(app);
  expect(printed).toEqual(await plain.run(app));
  expect(printed[0]).toBe("1970-01-01T00:00:00.000Z");
});

test("V8 keeps its fast paths for arrays, also after an isolated module has subclassed them", async () => {
  const { project, start } = await isolatedProject(ISOLATED, {
    "m.js":
      "for (const { prototype } of [Array, Uint8Array]) Object.create(prototype).constructor = function () {};",
  });
  project.write("paths.cjs", "module.exports = [%ArraySpeciesProtector(), %TypedArraySpeciesProtector()];");
  const app = `await import("O/guest/m.js");
    process.getBuiltinModule("node:v8").setFlagsFromString("--allow-natives-syntax");
    console.log(process.getBuiltinModule("node:module").createRequire(import.meta.url)("./paths.cjs").join());`;
  expect(await start(app)).toMatchObject({ status: 0, stdout: "true,true\n" });
});

test("an uncaught error prints with its stack, the app's or an isolated module's", async () => {
  const { start, origin } = await isolatedProject(ISOLATED, {
    "m.js": '\nthrow new RangeError("from the guest");',
  });
  const own = await start('throw new Error("from the app");');
  expect(own).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^Error: from the app\n {4}at .*app\.mjs/m),
  });
  const guest = await start('import "O/guest/m.js";');
  expect(guest).toMatchObject({ status: 1, stderr: expect.stringMatching(/^RangeError: from the guest\n/m) });
  expect(guest.stderr).toContain(`${origin.url}/guest/m.js:2:7`);
  const worker = await start(`import { Worker } from "node:worker_threads";
    new Worker('throw new TypeError("from a worker")', { eval: true }).on("error", (error) => console.log(error instanceof TypeError, error.message));`);
  expect(worker.stdout).toBe("true from a worker\n");
  expect(own.stderr + guest.stderr).not.toMatch(NOTE);
});

test.each([
  ["a polyfill", "Array.prototype.last = () => 1;"],
  ["a polyfill in sloppy code", 'new Function("Array.prototype.last = () => 1")(); [].last();'],
  ["an addition to Reflect", 'Object.defineProperty(Reflect, "metadata", { value() {} });'],
  ["an ES5 subclass of Array", "Object.create(Array.prototype).constructor = function List() {};"],
  ["node:domain", 'await import("node:domain");'],
  ["a default of inspect", '(await import("node:util")).inspect.defaultOptions.depth = 9;'],
])("%s fails with a note that names isolate and sandbox", async (_, app) => {
  const { start } = await isolatedProject(ISOLATED, {});
  expect(await start(app)).toMatchObject({ status: 1, stderr: expect.stringMatching(NOTE) });
});

test("a polyfill from before the lockdown is named, and a process that cannot be locked down does not start", async () => {
  const { project, start, fill } = await isolatedProject(ISOLATED, {
    "m.js": "export default typeof process;",
  });
  project.write(
    "late.mjs",
    fill(
      'import { extmod } from "extmod"; Reflect.metadata = () => {}; console.log((await extmod("O/guest/m.js")).default);',
    ),
  );
  expect(await project.node(["late.mjs"])).toMatchObject({
    stdout: "undefined\n",
    stderr: expect.stringMatching(
      /"isolate".* removed what was added to them: Reflect\.metadata\. Use "sandbox"/,
    ),
  });
  for (const flag of ["--frozen-intrinsics", "--disallow-code-generation-from-strings"]) {
    expect(await start('console.log("ran");', [flag])).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining('The policy has "isolate", and this process cannot be locked down'),
    });
  }
});
