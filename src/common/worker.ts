import threads, { type Worker, type WorkerOptions } from "node:worker_threads";

/** Where the class that passes the policy on to the program's workers keeps Node's own. */
export const PLAIN_WORKER = Symbol.for("extmod.plainWorker");

/** A thread for extmod's own use. It loads none of the program's preloads, and no hooks. */
export function startInternalWorker(file: string, options: WorkerOptions): Worker {
  const PlainWorker: typeof Worker = Reflect.get(threads.Worker, PLAIN_WORKER) ?? threads.Worker;
  const { NODE_OPTIONS: _, ...env } = process.env;
  return new PlainWorker(file, { ...options, execArgv: [], env });
}
