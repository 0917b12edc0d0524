import threads, { type Worker, type WorkerOptions } from "node:worker_threads";

/** Where the constructor that passes the policy on to the program's workers keeps Node's own. */
export const PLAIN_WORKER = Symbol.for("extmod.plainWorker");

export function plainWorkerClass(): typeof Worker {
  return Reflect.get(threads.Worker, PLAIN_WORKER) ?? threads.Worker;
}

/** For a thread of extmod's own. It loads none of the program's preloads, and no hooks. */
export function withoutPreloads(options: WorkerOptions): WorkerOptions {
  const { NODE_OPTIONS: _, ...env } = process.env;
  return { ...options, execArgv: [], env };
}
