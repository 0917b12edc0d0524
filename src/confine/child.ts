// The confined program's way to the gate.
import { readSync } from "node:fs";
import { Socket } from "node:net";
import { deserialize } from "node:v8";
import { ChannelClient, type Reply, serveChannel, unwrapReply } from "../common/channel.js";
import { systemCodeOf } from "../common/problem.js";
import { sleepSync, writeAll } from "../common/write.js";
import type { GatePort } from "../service/calls.js";
import { ASYNC_PIPE, BLOCKING_PIPE, FrameReader, MAX_CALL_BYTES, toFrame } from "./frames.js";

const RELAY = "extmod supervisor";
const READ_BYTES = 256 * 1024;

/** One thread holds the pipes. The program's workers send their calls through it. */
export function supervisorPort(way: "pipes" | "relay"): GatePort {
  if (way === "relay") return new ChannelClient(RELAY) as GatePort;
  const pipes = new Pipes();
  serveChannel(RELAY, (name, argument) => pipes.call(name, argument)).unref();
  return pipes as GatePort;
}

function supervisorLost(): never {
  try {
    writeAll(2, "extmod error: The supervising extmod process has ended, so this confined program stops.\n");
  } finally {
    process.exit(1);
  }
}

class Pipes {
  readonly #socket = new Socket({ fd: ASYNC_PIPE, readable: true, writable: true });
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  #nextId = 0;

  constructor() {
    const reader = new FrameReader();
    this.#socket.on("data", (chunk: Buffer) => {
      for (const frame of reader.push(chunk)) {
        const reply: Reply = deserialize(frame);
        this.#waiting.get(reply.id)?.(reply);
        this.#waiting.delete(reply.id);
      }
      if (this.#waiting.size === 0) this.#socket.unref();
    });
    this.#socket.on("end", supervisorLost).on("error", supervisorLost).unref();
  }

  async call(name: string, argument: unknown): Promise<unknown> {
    const id = this.#nextId++;
    const frame = encodeCall(id, name, argument);
    this.#socket.ref().write(frame);
    return unwrapReply(await new Promise<Reply>((resolve) => this.#waiting.set(id, resolve)));
  }

  callSync(name: string, argument: unknown): unknown {
    const call = encodeCall(0, name, argument);
    const reader = new FrameReader();
    let reply: Buffer | undefined;
    try {
      writeAll(BLOCKING_PIPE, call);
      while (!reply) [reply] = reader.push(readSome());
    } catch {
      supervisorLost();
    }
    return unwrapReply(deserialize(reply));
  }
}

/** Calls travel as JSON, which is safer to read from an untrusted sender than V8's format. */
function encodeCall(id: number, name: string, argument: unknown): Buffer {
  const payload = Buffer.from(JSON.stringify({ id, name, argument }));
  if (payload.length > MAX_CALL_BYTES)
    throw new RangeError(
      `A confined program's specifier and importer may take ${MAX_CALL_BYTES} bytes at most.`,
    );
  return toFrame(payload);
}

const scratch = Buffer.allocUnsafeSlow(READ_BYTES);

function readSome(): Buffer {
  for (;;) {
    try {
      const length = readSync(BLOCKING_PIPE, scratch);
      if (length === 0) supervisorLost();
      return Buffer.from(scratch.subarray(0, length));
    } catch (error) {
      if (systemCodeOf(error) !== "EAGAIN" && systemCodeOf(error) !== "EINTR") throw error;
      sleepSync(1);
    }
  }
}
