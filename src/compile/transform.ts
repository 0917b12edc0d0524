import threads, { type Worker, type WorkerOptions } from "node:worker_threads";
import type { TransformOptions } from "esbuild";
import { HelperThread } from "../common/async/helper-thread.js";
import { plainWorkerClass } from "../common/async/worker.js";
import { loadEsbuild } from "./load-esbuild.js";

/** What comes before the source map that esbuild puts in its output. */
export const INLINE_MAP = "//# sourceMappingURL=data:application/json;base64,";

/** Gives the code, or throws an error whose `errors` are esbuild's. */
export type Transform = (text: string, options: TransformOptions) => string;

/**
 * esbuild's `transformSync`. The thread that it starts is extmod's own: it must not wait for the gate that
 * waits for it, and esbuild would wait for ever for one that does not start.
 */
export function transform(text: string, options: TransformOptions): string {
  const { transformSync } = loadEsbuild();
  const { Worker } = threads;
  const Plain = plainWorkerClass();
  const construct = (_: unknown, [file, given]: [string, WorkerOptions]): Worker => {
    const thread = new HelperThread("compiles TypeScript and JSX", file, given, Plain);
    thread.waitForStart();
    return thread.worker;
  };
  Object.assign(threads, { Worker: new Proxy(Plain, { construct }) });
  try {
    return transformSync(text, { ...options, logLevel: "silent" }).code;
  } finally {
    Object.assign(threads, { Worker });
  }
}

export function isJavaScript(text: string, compile: Transform = transform): boolean {
  try {
    compile(text, { loader: "js" });
    return true;
  } catch (error) {
    if ((error as { errors?: unknown[] }).errors?.length) return false;
    throw error;
  }
}
