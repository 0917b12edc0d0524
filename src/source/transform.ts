import threads, { type WorkerOptions } from "node:worker_threads";
import type { TransformOptions } from "esbuild";
import { plainWorkerClass, withoutPreloads } from "../common/async/worker.js";

/** esbuild's `transformSync`. The thread that it starts is extmod's own, and must not wait for the gate that waits for it. */
export function transform(text: string, options: TransformOptions): string {
  const { transformSync } = require("esbuild") as typeof import("esbuild");
  const { Worker } = threads;
  class InternalWorker extends plainWorkerClass() {
    constructor(file: string, given: WorkerOptions) {
      super(file, withoutPreloads(given));
    }
  }
  Object.assign(threads, { Worker: InternalWorker });
  try {
    return transformSync(text, { ...options, logLevel: "silent" }).code;
  } finally {
    Object.assign(threads, { Worker });
  }
}
