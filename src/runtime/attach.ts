import { currentRuntime } from "./handle.js";
import type { Runtime } from "./runtime.js";

/** The runtime of this thread. With no hooks yet, it installs them under the nearest policy. */
export async function attach(): Promise<Runtime> {
  const running = currentRuntime();
  if (running) return running;
  // Apps bundle this file for other platforms too, so it names no built-in that a bundler would follow.
  // A test runner's `process` is a copy, which would load the hooks into its sandbox.
  const host: NodeJS.Process = process.getBuiltinModule("node:vm").runInThisContext("process");
  const { createRequire } = host.getBuiltinModule("node:module");
  const requireAt = (file: string): NodeJS.Require => Reflect.apply(createRequire, undefined, [file]);
  const here = attempt(() => import.meta.url);
  const file =
    attempt(() => requireAt(here as string).resolve("./late-start.cjs")) ??
    (await import("#embedded")).lateStartFile([here, host.argv[1]], requireAt);
  return (requireAt(file)(file) as { startLate(): Promise<Runtime> }).startLate();
}

/** In an app's bundle, this file has lost its neighbours, and may have lost its URL. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
