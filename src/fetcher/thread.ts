import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from "node:worker_threads";
import { HelperThread } from "../common/async/helper-thread.js";
import { distFile } from "../common/files/paths.js";
import { threadEvents } from "../common/messages/events.js";
import { Problem } from "../common/messages/problem.js";
import type { Job, JobResult } from "../protocol/needs.js";
import type { Setup } from "../settings/setup.js";
import { lexer } from "./late.js";
import type { ThreadData, ThreadReply, ThreadRequest } from "./thread-entry.js";

/** How often a blocked caller checks that the thread is still there. This is no limit on a download. */
const LIFE_CHECK_MS = 250;

/** The fetcher on a thread of its own, so that a synchronous hook can wait for it. */
export class FetcherThread {
  readonly #thread: HelperThread;
  readonly #worker: Worker;
  #blockingPort: MessagePort;
  /** 1 for an answer, and -1 once the thread has ended. */
  readonly #signal = new Int32Array(new SharedArrayBuffer(4));
  readonly #waiting = new Map<number, { settle(reply: ThreadReply): void; background: boolean }>();
  #nextId = 0;
  #isRetired = false;

  constructor(setup: Setup) {
    const { port1, port2 } = new MessageChannel();
    this.#blockingPort = port1;
    const workerData: ThreadData = { setup, blockingPort: port2, signal: this.#signal };
    this.#thread = new HelperThread("fetches modules", distFile("fetch-thread.cjs"), {
      workerData,
      transferList: [port2],
    });
    this.#worker = this.#thread.worker;
    this.#worker.on("message", (reply: ThreadReply) => this.#settle(reply));
    this.#thread.onEnd((error) => {
      Atomics.store(this.#signal, 0, -1);
      for (const id of this.#waiting.keys()) this.#settle({ id, error });
    });
    this.#worker.unref();
  }

  get hasEnded(): boolean {
    return Atomics.load(this.#signal, 0) < 0;
  }

  /** Ends the thread once it has answered the jobs that it has. */
  closeWhenIdle(): void {
    this.#isRetired = true;
    if (this.#waiting.size === 0) void this.#worker.terminate();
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
    if (this.#nextId === 1) prepareMeanwhile(job);
    this.#thread.waitForStart();
    for (;;) {
      const isSilent = Atomics.wait(this.#signal, 0, 0, LIFE_CHECK_MS) === "timed-out";
      Atomics.compareExchange(this.#signal, 0, 1, 0);
      const received = receiveMessageOnPort(this.#blockingPort);
      if (received) return unwrap(received.message);
      if (isSilent && this.#isPortClosed()) Atomics.store(this.#signal, 0, -1);
      if (this.hasEnded)
        throw new Problem(
          "extmod's thread that fetches modules ended before it answered, most likely because it ran out of memory. Raise --max-old-space-size, or fill the store first with: extmod fetch",
        );
    }
  }

  /**
   * A thread that runs out of memory runs no exit handler, and a blocked caller gets no event. But Node closes the
   * thread's ports, `receiveMessageOnPort` then closes this end, and a closed port cannot be transferred.
   * A heartbeat could not tell a dead thread from a busy one.
   */
  #isPortClosed(): boolean {
    try {
      this.#blockingPort = structuredClone(this.#blockingPort, { transfer: [this.#blockingPort] });
      return false;
    } catch {
      return true;
    }
  }

  #post(job: Job, blocking: boolean): number {
    const request: ThreadRequest = { id: this.#nextId++, job, blocking };
    this.#worker.postMessage(request);
    return request.id;
  }

  #settle(reply: ThreadReply): void {
    this.#waiting.get(reply.id)?.settle(reply);
    this.#waiting.delete(reply.id);
    if (this.#isRetired) this.closeWhenIdle();
    for (const { background } of this.#waiting.values()) if (!background) return;
    this.#worker.unref();
  }
}

/** This thread would only wait for the other to start, which takes as long as what both need next. */
function prepareMeanwhile({ needs }: Job): void {
  try {
    // The root certificates are read once for the whole process.
    if (needs.some(({ url }) => url.startsWith("https:")))
      (require("node:tls") as typeof import("node:tls")).createSecureContext();
    lexer().scanModule("");
  } catch {
    // Whoever needs them meets the same error, and reports it.
  }
}

function unwrap(reply: ThreadReply): JobResult {
  for (const message of reply.messages ?? []) threadEvents().add(message);
  if ("error" in reply) throw reply.error;
  return reply.result;
}
