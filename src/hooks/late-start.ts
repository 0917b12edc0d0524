import { currentRuntime, RUNTIME_SPECIFIER } from "../runtime/handle.js";
import type { Runtime } from "../runtime/runtime.js";
import { installFromEnvironment } from "./install.js";

/** For a program that calls the API, and was started with `--loader` or with no flag at all. */
export async function startLate(): Promise<Runtime> {
  const loaderMayBeThere = /loader/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  // Node rejects the specifier unless extmod's loader is in the chain.
  if (loaderMayBeThere) await import(RUNTIME_SPECIFIER).catch(() => undefined);
  installFromEnvironment();
  const runtime = currentRuntime();
  if (!runtime) throw new Error("extmod has no gate in this thread. Start the program with extmod run.");
  return runtime;
}
