import type { Runtime } from "./runtime.js";

const NAME = "extmod.runtime";

/** How generated modules reach the runtime. A global also survives a bundler's copy of the API. */
export const RUNTIME = `globalThis[Symbol.for("${NAME}")]`;

/** Under `--loader`, importing this makes the hooks start the runtime. */
export const RUNTIME_SPECIFIER = "extmod:runtime";

export function currentRuntime(): Runtime | undefined {
  return Reflect.get(globalThis, Symbol.for(NAME));
}

export function publishRuntime(runtime: Runtime): void {
  if (!currentRuntime()) Object.defineProperty(globalThis, Symbol.for(NAME), { value: runtime });
}
