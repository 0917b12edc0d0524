import type { Worker, WorkerOptions } from "node:worker_threads";
import { Problem } from "../messages/problem.js";
import { plugAndPlayAt } from "../plug-and-play.js";
import { plainWorkerClass } from "./worker.js";

const START_TIMEOUT_MS = 10_000;
const CAUSE_BYTES = 500;
const [STARTING, STARTED, FAILED] = [0, 1, 2];

/** A thread that is blocked hears no event of a worker, so this tells through shared memory how the start went. */
const STARTER = `const { file, state, cause } = require("node:worker_threads").workerData.extmodStart;
try {
  require(file);
  Atomics.store(state, 0, ${STARTED});
} catch (error) {
  Buffer.from(cause).write(String(error?.message).split("\\n")[0]);
  Atomics.store(state, 0, ${FAILED});
}
Atomics.notify(state, 0);`;

/** A thread of extmod's own. It loads no hooks, and no preload but the one that finds packages. */
export class HelperThread {
  readonly worker: Worker;
  readonly #job: string;
  readonly #state = new Int32Array(new SharedArrayBuffer(4));
  readonly #cause = new SharedArrayBuffer(CAUSE_BYTES);

  /** `job` says what it is for, as in "fetches modules". */
  constructor(job: string, file: string, options: WorkerOptions, Plain = plainWorkerClass()) {
    const { NODE_OPTIONS: _, ...env } = process.env;
    const plugAndPlay = plugAndPlayAt(file)?.resolveToUnqualified("pnpapi", null);
    if (process.permission && !process.permission.has("worker"))
      throw new Problem(
        `extmod's thread that ${job} cannot start, because this process may start no worker. Grant "worker", or leave a child process the options of its parent.`,
      );
    this.#job = job;
    this.worker = new Plain(STARTER, {
      ...options,
      eval: true,
      env,
      execArgv: plugAndPlay ? ["--require", plugAndPlay] : [],
      workerData: { ...options.workerData, extmodStart: { file, state: this.#state, cause: this.#cause } },
    });
    // Whoever waits for the thread hears of its failure, which must not end the program a second time.
    this.worker.on("error", () => undefined).unref();
  }

  /** Blocks until the thread runs. Throws when it cannot. */
  waitForStart(): void {
    Atomics.wait(this.#state, 0, STARTING, START_TIMEOUT_MS);
    if (Atomics.load(this.#state, 0) !== STARTED) throw this.#giveUp();
  }

  /** Calls back once the thread has ended, or has failed to start in time. */
  onEnd(callback: (error: Error) => void): void {
    const hasStarted = (): boolean => Atomics.load(this.#state, 0) === STARTED;
    setTimeout(() => hasStarted() || callback(this.#giveUp()), START_TIMEOUT_MS).unref();
    this.worker.on("error", callback);
    this.worker.on("exit", () =>
      callback(hasStarted() ? new Error(`extmod's thread that ${this.#job} has ended.`) : this.#giveUp()),
    );
  }

  #giveUp(): Error {
    void this.worker.terminate();
    const cause =
      Buffer.from(this.#cause)
        .toString()
        .replace(/\.?\0+$/, "") || `it gave no sign within ${START_TIMEOUT_MS / 1000} s`;
    return new Problem(
      `extmod's thread that ${this.#job} cannot start: ${cause}. Install extmod again, and check the limits on threads and memory.`,
    );
  }
}
