// Gives records and messages to the program's own code, which may throw or fall behind.

import type { Channel } from "node:diagnostics_channel";
import { linesOf, pinoEntryOf } from "../audit/pino-entry.js";
import type { TakenEvents } from "../common/messages/events.js";
import { printable } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import type { Logger } from "./logger.js";

const MOST_BUFFERED_BYTES = 16 * 1024 * 1024;
const GAP = "missed some of extmod's oldest records, because too many were waiting. The audit log has them.";

const warned = new Set<string>();

/** It does not go through `Log`, or a logger that throws would be told so without end. */
function warnOnce(kind: string, detail = ""): void {
  if (!warned.has(kind)) process.emitWarning(printable(`${kind} ${detail}`.trim()), "ExtmodWarning");
  warned.add(kind);
}

/** What pino may write to: a `Writable`, a transport, `pino.destination()` or `pino.multistream()`. */
interface Destination {
  writableLength?: number;
  writableNeedDrain?: boolean;
  _len?: number;
  streams?: { stream: Destination }[];
}

/** Each copy of pino has its own `symbols.streamSym`, so the app's is found by its description. */
function destinationOf(logger: object): Destination | undefined {
  for (let holder = logger; holder; holder = Object.getPrototypeOf(holder)) {
    const key = Object.getOwnPropertySymbols(holder).find(({ description }) => description === "pino.stream");
    if (key) return Reflect.get(logger, key);
  }
  return undefined;
}

/** pino ignores backpressure, and has no way to ask for it. A transport says only whether its 4 MiB are full. */
function isStalled({
  _len,
  writableLength = _len,
  writableNeedDrain = false,
  streams = [],
}: Destination = {}): boolean {
  const isFull = writableLength === undefined ? writableNeedDrain : writableLength > MOST_BUFFERED_BYTES;
  return isFull || streams.some(({ stream }) => isStalled(stream));
}

export function deliverToLogger(logger: Logger, { events, hasGap }: TakenEvents): void {
  if (hasGap) warnOnce(`The logger of logTo() ${GAP}`);
  const write = (level: keyof Logger, fields: object, message: string): void => {
    const report = (error: unknown): void => warnOnce("The logger of logTo() threw:", messageOf(error));
    try {
      const result = logger[level](fields, message);
      if (result instanceof Promise) result.catch(report);
    } catch (error) {
      report(error);
    }
  };
  for (const event of events) {
    if (isStalled(destinationOf(logger)))
      warnOnce(
        "The logger of logTo() is not keeping up, so some records are not sent to it. The audit log has them.",
      );
    else if (!("lines" in event)) write(event.level, { ...event.fields }, event.message);
    else
      for (const { level, fields, message } of linesOf(event.lines).map(pinoEntryOf))
        write(level, fields, message);
  }
}

export function deliverToChannel(channel: Channel, { events, hasGap }: TakenEvents): void {
  if (hasGap) warnOnce(`The extmod:decision channel ${GAP}`);
  const lines = events.flatMap((event) => ("lines" in event ? linesOf(event.lines) : []));
  if (lines.length === 0) return;
  // Node rethrows a subscriber's error on the next tick, which would end the program. So uncaught errors are
  // captured from the tick before those to the tick after them.
  let isCapturing = false;
  process.nextTick(() => {
    try {
      process.setUncaughtExceptionCaptureCallback((error) =>
        warnOnce("A subscriber of extmod:decision threw:", messageOf(error)),
      );
      isCapturing = true;
    } catch {
      // The program has a callback of its own, or uses domains.
    }
  });
  for (const line of lines) channel.publish(JSON.parse(line));
  process.nextTick(() => isCapturing && process.setUncaughtExceptionCaptureCallback(null));
}
