import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from "node:worker_threads";
import { plainWorkerClass, withoutPreloads } from "../common/async/worker.js";
import { distFile } from "../common/files/paths.js";
import type { Job, JobResult } from "../protocol/needs.js";
import type { Setup } from "../settings/setup.js";
import type { ThreadData, ThreadReply, ThreadRequest } from "./thread-entry.js";

const START_TIMEOUT_MS = 30_000;

/** The fetcher on a thread of its own, so that a synchronous hook can wait for it. */
export class FetcherThread {
  readonly #worker: Worker;
  readonly #blockingPort: MessagePort;
  /** Slot 0 is 1 for an answer and -1 once the thread has ended. Slot 1 is 1 once it has started. */
  readonly #signal = new Int32Array(new SharedArrayBuffer(8));
  readonly #waiting = new Map<number, { settle(reply: ThreadReply): void; background: boolean }>();
  #nextId = 0;

  constructor(setup: Setup) {
    const { port1, port2 } = new MessageChannel();
    this.#blockingPort = port1;
    const workerData: ThreadData = { setup, blockingPort: port2, signal: this.#signal };
    this.#worker = new (plainWorkerClass())(
      distFile("fetch-thread.cjs"),
      withoutPreloads({ workerData, transferList: [port2] }),
    );
    this.#worker.on("message", (reply: ThreadReply) => this.#settle(reply));
    this.#worker.on("error", (error) => {
      Atomics.store(this.#signal, 0, -1);
      for (const id of this.#waiting.keys()) this.#settle({ id, error });
    });
    this.#worker.unref();
  }

  get hasEnded(): boolean {
    return Atomics.load(this.#signal, 0) < 0;
  }

  /** A `background` job does not keep the process alive. */
  fill(job: Job, background: boolean): Promise<JobResult> {
    return new Promise<ThreadReply>((settle) => {
      this.#waiting.set(this.#post(job, false), { settle, background });
      if (!background) this.#worker.ref();
    }).then(unwrap);
  }

  fillBlocking(job: Job): JobResult {
    this.#post(job, true);
    while (Atomics.wait(this.#signal, 0, 0, START_TIMEOUT_MS) === "timed-out") {
      if (Atomics.load(this.#signal, 1) === 0) throw new Error("extmod's fetcher thread did not start.");
    }
    Atomics.compareExchange(this.#signal, 0, 1, 0);
    const received = receiveMessageOnPort(this.#blockingPort);
    if (!received) throw new Error("extmod's fetcher thread ended before it answered.");
    return unwrap(received.message);
  }

  #post(job: Job, blocking: boolean): number {
    const request: ThreadRequest = { id: this.#nextId++, job, blocking };
    this.#worker.postMessage(request);
    return request.id;
  }

  #settle(reply: ThreadReply): void {
    this.#waiting.get(reply.id)?.settle(reply);
    this.#waiting.delete(reply.id);
    for (const { background } of this.#waiting.values()) if (!background) return;
    this.#worker.unref();
  }
}

function unwrap(reply: ThreadReply): JobResult {
  if ("error" in reply) throw reply.error;
  return reply.result;
}
