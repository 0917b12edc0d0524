import { currentRuntime } from "./handle.js";
import type { Runtime } from "./runtime.js";

/** The runtime of this thread. With no hooks yet, it installs them under the nearest policy. */
export async function attach(): Promise<Runtime> {
  const running = currentRuntime();
  if (running) return running;
  // Apps bundle this file for other platforms too, so it names nothing that a bundler would follow.
  const { createRequire } = process.getBuiltinModule("node:module");
  const load = Reflect.apply(createRequire, undefined, [import.meta.url]) as (name: string) => {
    startLate(): Promise<Runtime>;
  };
  return load("./late-start.cjs").startLate();
}
