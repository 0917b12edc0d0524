// Finds what isolated modules share with each other, and so with the host.
import { expect } from "vitest";
import { isolatedProject } from "./isolated.mjs";

/** Gives all that it can reach, with a path to each: from its globals, and from what those give or throw, used well or badly. */
const explorer = (
  globals,
  builtins,
) => `${builtins.map((name, index) => `import builtin${index} from "${name}";`).join("")}
  import { m as memory } from "./memory.wasm";
  export default async (giveUp) => {
    const paths = new Map([[globalThis, "globalThis"], [import.meta, "meta"], [memory, "memory"]]);
    const keep = (value, path) => paths.has(value) || paths.set(value, path);
    const attempt = async (use, path) => { let value; try { value = await Promise.race([use(), giveUp()]); } catch (error) { value = error; } keep(value, path); return value; };
    const hook = Symbol.for("nodejs.util.inspect.custom");
    const spy = { __proto__: null, [hook]: (...values) => keep(values, "spy") };
    const showing = { showHidden: true, depth: 9, stylize() { keep([...this.seen ?? []], "stylize"); return ""; } };
    const uses = [
      ${globals.map((name) => `() => globalThis.${name},`).join("")} ${builtins.map((_, index) => `() => builtin${index},`).join("")}
      () => fetch, () => process.env, () => crypto.subtle, () => crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, true, ["sign"]),
      () => fetch("O/api/ok"), async () => (await fetch("O/api/ok")).headers, async () => (await fetch("O/api/ok")).body.getReader(),
      () => fetch("O/other"), () => fetch("O/api/broken"), () => fetch("O/api/ok", { method: "x y" }), () => fetch("O/api/ok", { headers: spy }),
      () => import("node:fs"), () => import("./memory.wasm"), () => import("node:path", { with: { type: "json" } }),
      () => new AbortController(), () => AbortSignal.abort(), () => new Promise((resolve) => { AbortSignal.timeout(1).onabort = resolve; }),
      () => new URL("http://a/?b=1"), () => new URLSearchParams("a=1"), () => new URLSearchParams("a=1").entries(), () => new URL("http://a/")[hook](9, showing), () => new URLSearchParams([[]]),
      () => new TextDecoder("latin1"), () => new TextEncoder(), () => new Intl.Segmenter().segment("a")[Symbol.iterator](), () => new Intl.DateTimeFormat(),
      () => Function("{ using a = { [Symbol.dispose]() { throw 1 } }; throw 2 }")(), () => [].values().drop(1), () => Temporal.Now.instant(),
      () => structuredClone(new Error()), () => new Promise((resolve) => setTimeout(function () { resolve([this]); })),
    ];
    const bad = [[], [spy], [0, 0], ["\\ud800", spy], [{ [Symbol.iterator]: 0 }]];
    for (const use of uses) {
      const subject = await attempt(use, String(use));
      if (Object(subject) !== subject || subject === globalThis || subject instanceof Error) continue;
      for (const values of bad) for (const call of [() => subject(...values), () => new subject(...values)]) await attempt(call, use + " called");
      for (let owner = subject; owner && owner !== Object.prototype && owner !== Function.prototype; owner = Object.getPrototypeOf(owner))
        for (const name of Reflect.ownKeys(owner)) {
          const { value, get, set } = Reflect.getOwnPropertyDescriptor(owner, name);
          for (const member of [value, get, set].filter((each) => typeof each === "function"))
            for (const values of bad) for (const self of [subject, {}]) await attempt(() => member.apply(self, values), use + " " + String(name));
        }
    }
    for (const [value, path] of paths) {
      if (Object(value) !== value) continue;
      keep(Object.getPrototypeOf(value), path + ".__proto__");
      for (const name of [...Reflect.ownKeys(value), "buffer", "constructor"]) {
        const { get, set, value: held } = Reflect.getOwnPropertyDescriptor(value, name) ?? {};
        for (const next of [get, set, held]) keep(next, path + "." + String(name));
        if (path.length < 400) try { keep(value[name], path + "." + String(name)); } catch (error) { keep(error, path + "." + String(name) + " threw"); }
      }
    }
    return paths;
  };`;

/** A module of WebAssembly that exports a shared memory as `m`. */
const MEMORY = {
  body: Buffer.from("0061736d01000000050401030101070501016d0200", "hex"),
  headers: { "content-type": "application/wasm" },
};

/** What two compartments with these grants can both reach and is not frozen, and what of the host's own one can reach. */
export async function explore(isolate, builtins = []) {
  const entry = {
    isolate,
    dependencies: { "./": true, ...Object.fromEntries(builtins.map((name) => [name, true])) },
  };
  const files = { "m.js": explorer(isolate.globals ?? [], builtins), "memory.wasm": MEMORY };
  const { run, origin } = await isolatedProject({ one: entry, two: entry }, files);
  Object.assign(origin.routes, {
    "/api/ok": "text",
    "/api/broken": (request) => void request.socket.destroy(),
  });
  const { shared, ...found } = await run(
    `import { EventEmitter } from "node:events"; import { setTimeout as wait } from "node:timers/promises";
    import one from "O/one/m.js"; import two from "O/two/m.js";
    const { log } = console;
    for (const name in console) console[name] = () => {};
    // Some calls never settle, as the cancelling of a stream that was cloned.
    const [first, second] = [await one(() => wait(1000)), await two(() => wait(1000))];
    const shared = [...first].filter(([value]) => Object(value) === value && second.has(value));
    const native = Object.getPrototypeOf((await wait(1, 0, { signal: AbortSignal.abort() }).catch((error) => error)).constructor);
    const own = [native, globalThis, process, process.env, Function, eval, Error, Buffer, fetch, setTimeout, crypto, console, EventEmitter, EventTarget, DOMException, Response];
    log(JSON.stringify({
      shared: shared.length,
      open: shared.filter(([value]) => !Object.isFrozen(value)).map(([, path]) => path).slice(0, 20),
      hosts: own.flatMap((value) => first.get(value) ?? []),
    }));
    process.exit();`,
    [],
    { env: { MODE: "test" } },
  );
  expect(shared).toBeGreaterThan(500);
  return found;
}
