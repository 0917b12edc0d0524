import threads, { type Worker } from "node:worker_threads";

/** Where the constructor that passes the policy on to the program's workers keeps Node's own. */
export const PLAIN_WORKER = Symbol.for("extmod.plainWorker");

export function plainWorkerClass(): typeof Worker {
  return Reflect.get(threads.Worker, PLAIN_WORKER) ?? threads.Worker;
}
