import type { Runtime } from "./runtime.js";

const NAME = "extmod.runtime";
const WAITING = Symbol.for("extmod.waiting");

/** How generated modules reach the runtime. A global also survives a bundler's copy of the API. */
export const RUNTIME = `globalThis[Symbol.for("${NAME}")]`;

/** Under `--loader`, importing this makes the hooks start the runtime. */
export const RUNTIME_SPECIFIER = "extmod:runtime";

export function currentRuntime(): Runtime | undefined {
  return Reflect.get(globalThis, Symbol.for(NAME));
}

/** Calls back at once, or when the program first uses extmod. It starts nothing itself. */
export function whenStarted(callback: (runtime: Runtime) => void): void {
  const runtime = currentRuntime();
  if (runtime) callback(runtime);
  else Object.defineProperty(globalThis, WAITING, { value: [...waiting(), callback], configurable: true });
}

export function publishRuntime(runtime: Runtime): void {
  if (currentRuntime()) return;
  Object.defineProperty(globalThis, Symbol.for(NAME), { value: runtime });
  for (const callback of waiting()) callback(runtime);
}

function waiting(): ((runtime: Runtime) => void)[] {
  return Reflect.get(globalThis, WAITING) ?? [];
}
