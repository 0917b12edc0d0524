import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { uniqueSuffix } from "../files/write.js";
import { OpenCalls, type Reply, replyTo, unwrapReply } from "./calls.js";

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
  readonly #open = new OpenCalls();

  constructor(server: string) {
    this.#server = server;
    this.#replies.onmessage = (event) => this.#deliver(event.data);
    this.#replies.unref();
  }

  call(name: string, argument: unknown): Promise<unknown> {
    this.#replies.ref();
    return this.#open.wait(this.#post(name, argument));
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
    const call: Call = { id: this.#open.newId(), name, argument, replyTo: this.#replies.name, signal };
    // A channel that stayed open would be sent the calls of every other client.
    const channel = new BroadcastChannel(this.#server);
    channel.postMessage(call);
    channel.close();
    return call.id;
  }

  #deliver(reply: Reply): void {
    this.#open.deliver(reply);
    if (this.#open.size === 0) this.#replies.unref();
  }
}
