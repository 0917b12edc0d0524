import threads, { type Worker } from "node:worker_threads";

/** Where the constructor that passes the policy on to the program's workers keeps Node's own. */
export const PLAIN_WORKER = Symbol.for("extmod.plainWorker");

export function plainWorkerClass(): typeof Worker {
  return Reflect.get(threads.Worker, PLAIN_WORKER) ?? threads.Worker;
}

/** How the name of a process starts that is extmod's own, and so is given no policy and no hooks. */
export const OWN_PROCESS = "extmod-";
