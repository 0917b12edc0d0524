// Calls in both directions between the app and a sandbox. They have the frames and replies of the supervisor's
// channel. Each frame is the JSON `[kind, id, name, value]`.

import { OpenCalls } from "../common/async/calls.js";
import { FrameReader, toFrame } from "../common/async/frames.js";
import { json, list, oneOf, text, wholeNumber } from "../common/json/untrusted.js";
import { toError } from "./errors.js";
import { MAX_MESSAGE_BYTES, MOST_OPEN_BYTES, MOST_OPEN_REQUESTS } from "./messages.js";
import { decodeValue, encodeValue, tooLarge } from "./values.js";

const KINDS = ["call", "value", "error", "waiting"] as const;
/** Room for what a frame has beside its value. */
const ENVELOPE_BYTES = 100;

export interface ChannelEnd {
  side: "app" | "sandbox";
  write(frame: Buffer): void;
  /** Throws at once for a call that is malformed. Whatever the function that it gives throws is the reply. */
  accept(name: string, argument: unknown, id: number): () => unknown;
  /** The other side has begun a call, and has nothing to do until a promise settles. */
  onWaiting?(id: number): void;
  onAnswered?(): void;
}

export class Channel {
  /** How many of the other side's calls are open. */
  unanswered = 0;
  readonly #end: ChannelEnd;
  readonly #calls = new OpenCalls();
  /** Only what a sandbox sends has a limit. */
  readonly #incomingLimit: number;
  readonly #reader: FrameReader;
  #unansweredBytes = 0;
  #isClosed = false;

  constructor(end: ChannelEnd) {
    this.#end = end;
    this.#incomingLimit = end.side === "app" ? MAX_MESSAGE_BYTES : Number.POSITIVE_INFINITY;
    this.#reader = new FrameReader(this.#incomingLimit + ENVELOPE_BYTES);
  }

  /** `argument` is as `encodeFor` gives it. */
  call(name: string, argument: string): { id: number; reply: Promise<unknown> } {
    const id = this.#calls.newId();
    const reply = this.#calls.wait(id);
    this.#send("call", id, name, argument);
    return { id, reply };
  }

  sayWaiting(id: number): void {
    this.#send("waiting", id, "", "null");
  }

  /** Takes bytes from the other side. Throws when that has broken a rule. */
  push(chunk: Buffer): void {
    for (const frame of this.#isClosed ? [] : this.#reader.push(chunk))
      if (!this.#isClosed) this.#take(frame);
  }

  /** Rejects each open call with `error`. Nothing more is sent or read. */
  close(error: unknown): void {
    this.#isClosed = true;
    this.#calls.failAll(error);
  }

  #take(frame: Buffer): void {
    const [written, number, name, content] = list(json(frame));
    const [kind, id] = [oneOf(KINDS, written), wholeNumber(number)];
    const value = decodeValue(content, this.#incomingLimit);
    if (kind === "waiting") this.#end.onWaiting?.(id);
    else if (kind === "call") this.#answer(id, frame.length, this.#end.accept(text(name), value, id));
    else if (!this.#calls.deliver(kind === "value" ? { id, value } : { id, error: toError(value) }))
      throw new Error("it answers no call");
  }

  #answer(id: number, size: number, work: () => unknown): void {
    const { side } = this.#end;
    this.unanswered++;
    this.#unansweredBytes += size;
    if (side === "app" && (this.unanswered > MOST_OPEN_REQUESTS || this.#unansweredBytes > MOST_OPEN_BYTES))
      throw new Error(
        `it has more than ${MOST_OPEN_REQUESTS} requests open, or more than ${MOST_OPEN_BYTES} bytes in them`,
      );
    const reply = (kind: "value" | "error", value: string): void => {
      this.unanswered--;
      this.#unansweredBytes -= size;
      this.#send(kind, id, "", value);
      this.#end.onAnswered?.();
    };
    const fail = (thrown: unknown): void => reply("error", encodeThrown(side, thrown));
    const give = (get: () => unknown): void => {
      let encoded: string | undefined;
      try {
        const value = get();
        if (value instanceof Promise) value.then((settled) => give(() => settled), fail);
        else encoded = encodeFor(side, value);
      } catch (error) {
        fail(error);
      }
      if (encoded !== undefined) reply("value", encoded);
    };
    // In the app a request stays open for a tick at least, so that many in one chunk count as a flood.
    give(side === "app" ? () => Promise.resolve().then(work) : work);
  }

  #send(kind: (typeof KINDS)[number], id: number, name: string, value: string): void {
    if (!this.#isClosed) this.#end.write(toFrame(`["${kind}",${id},"${name}",${value}]`));
  }
}

/** A copy of `value` as it is now, for `side` to send. Throws when it cannot be cloned, or is too large. */
export function encodeFor(side: ChannelEnd["side"], value: unknown): string {
  if (side === "app") return encodeValue(value);
  const encoded = encodeValue(value, MAX_MESSAGE_BYTES, true);
  if (Buffer.byteLength(encoded) > MAX_MESSAGE_BYTES) throw tooLarge(MAX_MESSAGE_BYTES);
  return encoded;
}

function encodeThrown(side: ChannelEnd["side"], thrown: unknown): string {
  try {
    return encodeFor(side, toError(thrown));
  } catch {
    return encodeFor(side, new Error("An error that cannot be read was thrown."));
  }
}
