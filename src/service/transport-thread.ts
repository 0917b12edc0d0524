// The thread between the gate and a pino transport. pino starts the transport on a further thread, and blocks or
// throws on its own when that misbehaves. Here, neither can reach the program.

import { hostname } from "node:os";
import { type MessagePort, workerData } from "node:worker_threads";
import type pino from "pino";
import { linesOf, pinoEntryOf } from "../audit/pino-entry.js";
import { writeAll } from "../common/files/write.js";
import { messageOf } from "../common/messages/problem.js";
import { resolveTransport, type TransportSettings } from "../settings/audit-options.js";

export interface TransportData {
  settings: TransportSettings;
  /** It brings lines of records, and then null at the end. It takes back why the transport has failed. */
  port: MessagePort;
  /** How many characters have been sent here, and not yet given to the transport. */
  backlog: Int32Array;
  /** 1 once nothing more will be shipped. */
  done: Int32Array;
}

/** thread-stream has these, and its declarations leave them out. */
type TransportStream = ReturnType<typeof pino.transport> &
  Record<"ready" | "writable" | "writableEnded" | "writableNeedDrain", boolean>;

const RESTART_MS = 10_000;
/** A transport that hoards what it cannot deliver is ended at this size, and started again. */
const HEAP_MB = 256;

const { settings, port, backlog, done } = workerData as TransportData;
const createLogger: typeof pino = require("pino");
const waiting: string[] = [];
let open: { stream: TransportStream; logger: pino.Logger } | undefined;
let restart: NodeJS.Timeout | undefined;
let isEnding = false;

// A thread's output goes through its parent's event loop, which has stopped when the last records are flushed.
for (const [descriptor, stream] of [
  [1, process.stdout],
  [2, process.stderr],
] as const)
  stream.write = (chunk: string | Uint8Array): boolean => {
    writeAll(descriptor, chunk);
    return true;
  };

function finish(): void {
  Atomics.store(done, 0, 1);
  Atomics.notify(done, 0);
}

function fail(why: string): void {
  open = undefined;
  port.postMessage(why);
  if (isEnding) finish();
  restart = setTimeout(() => {
    restart = undefined;
    ship();
  }, RESTART_MS);
}

function start(): void {
  const worker = { resourceLimits: { maxOldGenerationSizeMb: HEAP_MB } };
  const stream = createLogger.transport({ ...resolveTransport(settings), worker }) as TransportStream;
  const base = { pid: process.pid, hostname: hostname(), name: "extmod" };
  const own = { stream, logger: createLogger({ base, timestamp: false }, stream) };
  open = own;
  stream.on("ready", ship).on("drain", ship);
  stream.on("error", (error: unknown) => open === own && fail(messageOf(error)));
  // The error that closed it may still be on its way.
  stream.on("close", () =>
    setImmediate(() => open === own && (stream.writableEnded ? finish() : fail("it has closed"))),
  );
}

function ship(): void {
  if (!open && !restart && waiting.length > 0) start();
  if (!open) {
    if (isEnding) finish();
    return;
  }
  const { stream, logger } = open;
  if (!stream.ready || !stream.writable) return;
  while (waiting.length > 0 && !stream.writableNeedDrain) {
    const line = waiting.shift() as string;
    const { level, message, fields } = pinoEntryOf(line);
    logger[level]({ time: Date.parse(fields.decidedAt), ...fields }, "%s", message);
    Atomics.sub(backlog, 0, line.length + 1);
  }
  if (isEnding && waiting.length === 0) stream.end();
}

process.on("uncaughtException", (error) => fail(messageOf(error)));
process.on("exit", finish);
port.on("message", (lines: string | null) => {
  if (lines === null) isEnding = true;
  else for (const line of linesOf(lines)) waiting.push(line);
  ship();
});
