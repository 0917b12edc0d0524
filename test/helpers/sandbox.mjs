import { readdirSync, readFileSync } from "node:fs";
import { isolatedProject, OUTCOME } from "./isolated.mjs";

/** A plugin with one export for each way to misbehave. `raw` and `escape` need the global `process`. */
export const HOSTILE = `
let calls = 0;
const kept = [];
export const count = () => ++calls;
export const echo = (value) => value;
export const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms, "waited"));
export function loop() { for (;;); }
export async function microtasks() { for (;;) await null; }
export const regexp = () => /^(a+)+$/.test("a".repeat(60) + "!");
export const hang = () => new Promise(() => {});
export function objects() { for (;;) kept.push({ n: kept.length, text: "x" + kept.length }); }
export function array() { for (;;) kept.push(1); }
export function buffers() { for (;;) kept.push(new Uint8Array(1 << 20).fill(1)); }
export function wasm() {
  const memory = new WebAssembly.Memory({ initial: 1 });
  for (;;) { const at = memory.grow(16); new Uint8Array(memory.buffer, at << 16).fill(1); }
}
export function later(name) { setTimeout(() => ({ loop, buffers, slices })[name](), 20); return "returned"; }
function slices() { for (let n = 0; n < 2e7; n++); setTimeout(slices); }
export function rejectLate() { Promise.reject(new RangeError("too late")); return "returned"; }
export function rejectAndHang() { Promise.reject(new RangeError("too late")); return hang(); }
export function floodHost() { for (;;) host.note("x".repeat(1000)); }
export async function floodInTurn() { for (;;) await Promise.all(Array.from({ length: 100 }, () => host.note(1))); }
export async function floodConsole() { for (;;) { console.log("x".repeat(1000)); await host.note(1); } }
export function raw(text, times = 1, length = text.length) {
  const bytes = new TextEncoder().encode("    " + text);
  new DataView(bytes.buffer).setUint32(0, length);
  const all = new Uint8Array(bytes.length * times).map((_, at) => bytes[at % bytes.length]);
  process.getBuiltinModule("node:fs").writeSync(3, all);
  return hang();
}
`;

export const HOSTILE_GLOBALS = ["setTimeout", "WebAssembly", "console", "process"];

/** An expression for `session.ask`, with `outcome` and the API's names in scope. */
const asking = (body) => `(async () => { ${OUTCOME}\nconst { sandbox, ExtmodError } = api; ${body} })()`;

/**
 * A running app whose origin serves `files` below `/p/`, under a scope with this `sandbox` field. `ask` runs
 * statements in it. `O/` stands for the origin.
 */
export async function sandboxApp(sandbox, files, { policy, entry, scopes, flags, ...options } = {}) {
  const made = await isolatedProject({ p: { sandbox, ...entry }, ...scopes }, files, policy);
  return { ...made, ...appIn(made.project, flags, options, made.fill) };
}

export function appIn(project, flags, options, fill = (text) => text) {
  const session = project.session(flags, options);
  const ask = (body) => session.ask(asking(fill(body)));
  return {
    session,
    ask,
    call: (...call) => ask(`return outcome(() => plugin.call(...${JSON.stringify(call)}));`),
  };
}

/** The sandboxes and watchdogs below a process. It reads /proc, so it needs Linux. */
export function processesBelow(root) {
  const all = readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) && describe(Number(name))) || []);
  const below = new Set([root]);
  for (const pid of below) for (const each of all) if (each.parent === pid) below.add(each.pid);
  const named = (role) =>
    all.filter((each) => below.has(each.pid) && each.role === role).map(({ pid }) => pid);
  return { sandboxes: named("extmod-sandbox"), watchdogs: named("extmod-watchdog") };
}

/** Undefined for a process that has ended. */
export function describe(pid) {
  try {
    const [state, parent] = readFileSync(`/proc/${pid}/stat`, "utf8")
      .replace(/^.*\) /s, "")
      .split(" ");
    const [role] = readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0");
    return state === "Z" ? undefined : { pid, parent: Number(parent), role };
  } catch {
    return undefined;
  }
}

export function requireProc(context) {
  context.skip(process.platform !== "linux", "some tests of sandboxes read /proc, which only Linux has");
}
