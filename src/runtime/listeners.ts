import { channel } from "node:diagnostics_channel";
import { type Reader, type TakenEvents, threadEvents } from "../common/messages/events.js";
import type { Logger } from "./logger.js";

/** The way to the events of the hooks and the gate, which may be on another thread or in another process. */
export interface EventSource {
  /** It blocks, so that events stay in order and can be taken as the process exits. */
  take(reader: Reader): TakenEvents | undefined;
  count(): Promise<number>;
  /** Tells the gate that this thread is ending. */
  finish(): void;
}

/** Nothing tells of a new subscriber, or of what a supervisor has decided in the background. */
const LOOK_AGAIN_MS = 250;

const delivery = (): typeof import("./deliver.js") => require("./deliver.js");

/** Serves `logTo()` and the `extmod:decision` channel on this thread. With no listener, it asks the gate nothing. */
export class Listeners {
  /** The gate has work to do at exit, even if nobody listens here. */
  needsFinish = false;
  readonly #source: EventSource;
  readonly #channel = channel("extmod:decision");
  readonly #loggers = new Set<Logger>();
  #timer: NodeJS.Timeout | undefined;
  #isDue = false;
  #lastLook = "";

  constructor(source: EventSource) {
    this.#source = source;
    threadEvents().onEvent = this.notice;
    process.on("exit", () => {
      if (this.needsFinish) this.#unlessGone(() => source.finish());
      this.deliver();
    });
  }

  /** Gives the function that ends it. */
  addLogger(logger: Logger): () => void {
    this.#loggers.add(logger);
    this.notice();
    return () => {
      this.deliver();
      this.#loggers.delete(logger);
    };
  }

  /** There may be new events. The caller can be in the middle of a decision, so no listener is called yet. */
  readonly notice = (): void => {
    this.#timer ??= setInterval(() => this.#lookAgain().catch(() => undefined), LOOK_AGAIN_MS).unref();
    if (this.#isDue || this.#readers().length === 0) return;
    this.#isDue = true;
    queueMicrotask(() => this.deliver());
  };

  deliver(): void {
    this.#isDue = false;
    for (const reader of this.#readers()) {
      const taken = threadEvents().take(
        reader,
        this.#unlessGone(() => this.#source.take(reader)),
      );
      if (taken.events.length === 0) continue;
      if (reader === "channel") delivery().deliverToChannel(this.#channel, taken);
      else for (const logger of [...this.#loggers]) delivery().deliverToLogger(logger, taken);
    }
  }

  #readers(): Reader[] {
    const readers: Reader[] = this.#loggers.size > 0 ? ["logger"] : [];
    return this.#channel.hasSubscribers ? [...readers, "channel"] : readers;
  }

  /** A busy gate must not block this thread unless there is something to take. */
  async #lookAgain(): Promise<void> {
    const readers = this.#readers();
    const look = readers.length > 0 ? `${readers} ${await this.#source.count()}` : "";
    if (look !== this.#lastLook) this.deliver();
    this.#lastLook = look;
  }

  /** The program's next import reports a gate that has gone. Logging must not end the program before that. */
  #unlessGone<T>(ask: () => T): T | undefined {
    try {
      return ask();
    } catch {
      return undefined;
    }
  }
}
