import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { type LogEvent, threadEvents } from "../common/messages/events.js";
import type { Job, JobResult } from "../protocol/needs.js";
import type { Setup } from "../settings/setup.js";

export interface ThreadData {
  setup: Setup;
  /** Carries the answers that the parent blocks for. `signal` wakes it. */
  blockingPort: MessagePort;
  signal: Int32Array;
}

export interface ThreadRequest {
  id: number;
  job: Job;
  blocking: boolean;
}

/** `messages` are what the thread has said meanwhile, for `logTo()`. */
export type ThreadReply = { id: number; messages?: LogEvent[] } & (
  | { result: JobResult }
  | { error: unknown }
);

const { setup, blockingPort, signal } = workerData as ThreadData;
const wake = (state: number): void => {
  Atomics.store(signal, 0, state);
  Atomics.notify(signal, 0);
};
// A parent that is blocked cannot hear the worker's events.
process.on("exit", () => wake(-1));

const fetcher = new (require("./fetcher.js") as typeof import("./fetcher.js")).Fetcher(setup);

parentPort?.on("message", async ({ id, job, blocking }: ThreadRequest) => {
  const reply: ThreadReply = await fetcher.fill(job).then(
    (result) => ({ id, result }),
    (error: unknown) => ({ id, error }),
  );
  (
    require("../common/files/precompiled.js") as typeof import("../common/files/precompiled.js")
  ).keepCompiled();
  (blocking ? blockingPort : parentPort)?.postMessage({
    ...reply,
    messages: threadEvents().take("logger").events,
  });
  if (blocking) wake(1);
});
