// A thread's newest audit records and messages, which wait here for `logTo()` and the `extmod:decision` channel.
// A program's static imports are decided before any of its code runs, so they are kept before anyone listens.

export type Reader = "logger" | "channel";

export type LogEvent =
  /** Audit records, each on a line that ends in a line break. */
  { lines: string } | { level: "error" | "warn" | "info" | "debug"; message: string; fields?: object };

export interface TakenEvents {
  /** How many events there have ever been. */
  total: number;
  events: LogEvent[];
  /** Some events were dropped before this reader took them. */
  hasGap: boolean;
}

/** In characters. The newest event is kept whatever its size, so that a listener gets all of a large graph. */
const MOST_KEPT = 4 * 1024 * 1024;
/** What an event costs besides its text. */
const OVERHEAD = 200;

const sizeOf = (event: LogEvent): number =>
  OVERHEAD + ("lines" in event ? event.lines.length : 2 * event.message.length);

class EventQueue {
  /** Hears that there may be new events. */
  onEvent: (() => void) | undefined;
  readonly #events: LogEvent[] = [];
  /** For each reader, the number of the first event that it has not taken. */
  readonly #next = { logger: 0, channel: 0 };
  #total = 0;
  #size = 0;

  add(event: LogEvent): void {
    this.#size += sizeOf(event);
    while (this.#size > MOST_KEPT && this.#events.length > 0)
      this.#size -= sizeOf(this.#events.shift() as LogEvent);
    this.#events.push(event);
    this.#total++;
    this.onEvent?.();
  }

  /** Each reader gets each event once. With no reader, it only counts. `upstream` are those of another thread or process. */
  take(reader: Reader | null, upstream?: TakenEvents): TakenEvents {
    const { total = 0, events = [], hasGap = false } = upstream ?? {};
    const start = (reader ? this.#next[reader] : this.#total) - (this.#total - this.#events.length);
    if (reader) this.#next[reader] = this.#total;
    return {
      total: total + this.#total,
      events: [...events, ...this.#events.slice(Math.max(0, start))],
      hasGap: hasGap || start < 0,
    };
  }
}

/** Each file of dist/ has its own copy of this module, so the queue is on the thread's `process`. */
const QUEUE = Symbol.for("extmod.events");

export function threadEvents(): EventQueue {
  if (!Reflect.has(process, QUEUE)) Object.defineProperty(process, QUEUE, { value: new EventQueue() });
  return Reflect.get(process, QUEUE);
}
