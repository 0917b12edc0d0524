import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { uniqueSuffix } from "../files/write.js";

// Calls between threads. A channel is found by its name, so it also reaches a thread that Node started.

const GIVE_UP_CHECK_MS = 10;

interface Call {
  id: number;
  name: string;
  argument: unknown;
  replyTo: string;
  /** Set by a caller that blocks. */
  signal?: Int32Array;
}

export type Reply = { id: number } & ({ value: unknown } | { error: unknown });

export function unwrapReply(reply: Reply): unknown {
  if ("error" in reply) throw reply.error;
  return reply.value;
}

export async function replyTo(id: number, work: () => unknown): Promise<Reply> {
  try {
    return { id, value: await work() };
  } catch (error) {
    return { id, error };
  }
}

export function serveChannel(
  name: string,
  answer: (name: never, argument: never) => Promise<unknown>,
): BroadcastChannel {
  const channel = new BroadcastChannel(name);
  channel.onmessage = async (event) => {
    const call: Call = event.data;
    const reply = await replyTo(call.id, () => answer(call.name as never, call.argument as never));
    const back = new BroadcastChannel(call.replyTo);
    back.postMessage(reply);
    back.close();
    if (!call.signal) return;
    Atomics.store(call.signal, 0, 1);
    Atomics.notify(call.signal, 0);
  };
  return channel;
}

/** It keeps its thread alive only while a call is open. */
export class ChannelClient {
  readonly #server: string;
  readonly #replies = new BroadcastChannel(`extmod ${uniqueSuffix()}`);
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  #nextId = 0;

  constructor(server: string) {
    this.#server = server;
    this.#replies.onmessage = (event) => this.#deliver(event.data);
    this.#replies.unref();
  }

  call(name: string, argument: unknown): Promise<unknown> {
    this.#replies.ref();
    return new Promise<Reply>((resolve) => this.#waiting.set(this.#post(name, argument), resolve)).then(
      unwrapReply,
    );
  }

  /** `givesUp` is asked now and then while there is no answer. Once it says so, the call gives undefined. */
  callSync(name: string, argument: unknown, givesUp?: () => boolean): unknown {
    const signal = new Int32Array(new SharedArrayBuffer(4));
    const id = this.#post(name, argument, signal);
    while (Atomics.wait(signal, 0, 0, givesUp && GIVE_UP_CHECK_MS) === "timed-out")
      if (givesUp?.()) return undefined;
    for (;;) {
      const reply: Reply = receiveMessageOnPort(this.#replies as unknown as MessagePort)?.message;
      if (reply.id === id) return unwrapReply(reply);
      this.#deliver(reply);
    }
  }

  #post(name: string, argument: unknown, signal?: Int32Array): number {
    const call: Call = { id: this.#nextId++, name, argument, replyTo: this.#replies.name, signal };
    // A channel that stayed open would be sent the calls of every other client.
    const channel = new BroadcastChannel(this.#server);
    channel.postMessage(call);
    channel.close();
    return call.id;
  }

  #deliver(reply: Reply): void {
    this.#waiting.get(reply.id)?.(reply);
    this.#waiting.delete(reply.id);
    if (this.#waiting.size === 0) this.#replies.unref();
  }
}
