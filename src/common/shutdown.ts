// Ends a process as a deployment does, so that the program's own SIGTERM handler can finish its work.

import { isMainThread } from "node:worker_threads";
import { ChannelClient, serveChannel } from "./async/channel.js";

const CHANNEL = "extmod shutdown";
const FAILURE = 1;
/** How long another thread waits for the main one before it uses signals. */
const ANSWER_MS = 2000;

/** Each file of dist/ has its own copy of this module, so the mark is on the process. */
const HAS_BEGUN = Symbol.for("extmod.shutdown");

export function isShuttingDown(): boolean {
  return Reflect.has(process, HAS_BEGUN);
}

function shutDown(timeoutMs: number): void {
  if (isShuttingDown()) return;
  Reflect.set(process, HAS_BEGUN, true);
  // A handler mostly ends with process.exit(0), and whatever runs this process must see a failure.
  process.on("exit", () => {
    process.exitCode ||= FAILURE;
  });
  setTimeout(() => process.exit(FAILURE), timeoutMs).unref();
  // The caller may be a hook, in the middle of an import.
  setImmediate(() => process.emit("SIGTERM", "SIGTERM") || process.exit(FAILURE));
}

/** Lets a gate on another thread shut the process down. Call it on the main thread. */
export function acceptShutdownRequests(): void {
  serveChannel(CHANNEL, async (_, timeoutMs: number) => shutDown(timeoutMs)).unref();
}

/** The process ends with a failing status within `timeoutMs`. Any thread may call it. */
export function requestShutdown(timeoutMs: number): void {
  if (isMainThread) {
    shutDown(timeoutMs);
    return;
  }
  // The main thread may be blocked, or may have no extmod.
  const unanswered = setTimeout(() => process.kill(process.pid, "SIGTERM"), ANSWER_MS);
  setTimeout(() => process.kill(process.pid, "SIGKILL"), ANSWER_MS + timeoutMs).unref();
  void new ChannelClient(CHANNEL).call("shutDown", timeoutMs).then(() => clearTimeout(unanswered));
}
