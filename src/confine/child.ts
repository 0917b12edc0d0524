// The confined program's way to the gate.

import { read, readSync } from "node:fs";
import { deserialize } from "node:v8";
import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";
import { OpenCalls, unwrapReply } from "../common/async/calls.js";
import { ChannelClient, serveChannel } from "../common/async/channel.js";
import { FrameReader, toFrame } from "../common/async/frames.js";
import { Slots } from "../common/async/slots.js";
import { isRunning, sleepSync, writeAll } from "../common/files/write.js";
import { systemCodeOf } from "../common/messages/problem.js";
import type { GatePort } from "../protocol/gate-calls.js";
import { ASYNC_PIPE, BLOCKING_PIPE, MAX_CALL_BYTES, MOST_OPEN_CALLS } from "./pipes.js";

const RELAY = "extmod supervisor";
const READ_BYTES = 256 * 1024;
const PARENT_CHECK_MS = 200;

/** One thread holds the pipes. The program's workers send their calls through it. */
export function supervisorPort(way: "pipes" | "relay"): GatePort {
  if (way === "relay") {
    const relay = new ChannelClient(RELAY);
    // A worker must be able to start while the main thread is waiting for it.
    const callSync = (name: string, argument: unknown): unknown =>
      (name === "settings" && getEnvironmentData(RELAY)) || relay.callSync(name, argument);
    return { call: relay.call.bind(relay), callSync } as GatePort;
  }
  const pipes = new Pipes();
  setEnvironmentData(RELAY, pipes.callSync("settings", null) as object);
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

/** Plain reads and writes on the inherited descriptors. A `net.Socket` would need the right to the network. */
class Pipes {
  readonly #open = new OpenCalls();
  readonly #slots = new Slots(MOST_OPEN_CALLS - 1);
  readonly #reader = new FrameReader();
  readonly #buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  readonly #unsent: Buffer[] = [];
  #isReading = false;

  constructor() {
    const supervisor = process.ppid;
    // Windows gives an orphan no new parent.
    const isSupervised = (): boolean =>
      process.platform === "win32" ? isRunning(supervisor) : process.ppid === supervisor;
    setInterval(() => isSupervised() || supervisorLost(), PARENT_CHECK_MS).unref();
  }

  async call(name: string, argument: unknown): Promise<unknown> {
    const id = this.#open.newId();
    const frame = encodeCall(id, name, argument);
    return this.#slots.run(() => {
      const answer = this.#open.wait(id);
      this.#unsent.push(frame);
      this.#sendAndRead();
      return answer;
    });
  }

  /** A read keeps the program alive, so there is one only while a call is open. */
  #sendAndRead(): void {
    // On Windows a write would block this thread until the read ends, which the supervisor's heartbeat sees to.
    if (this.#isReading && process.platform === "win32") return;
    for (const frame of this.#unsent.splice(0)) send(ASYNC_PIPE, frame);
    if (this.#isReading || this.#open.size === 0) return;
    this.#isReading = true;
    read(ASYNC_PIPE, this.#buffer, 0, READ_BYTES, null, (error, length) => {
      if (error ? !isPassing(error) : length === 0) supervisorLost();
      for (const frame of this.#reader.push(Buffer.from(this.#buffer.subarray(0, error ? 0 : length))))
        if (frame.length > 0) this.#open.deliver(deserialize(frame));
      this.#isReading = false;
      this.#sendAndRead();
    });
  }

  callSync(name: string, argument: unknown): unknown {
    send(BLOCKING_PIPE, encodeCall(0, name, argument));
    const reader = new FrameReader();
    let reply: Buffer | undefined;
    while (!reply) reply = reader.push(readSome()).find((frame) => frame.length > 0);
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

function send(descriptor: number, frame: Buffer): void {
  try {
    writeAll(descriptor, frame);
  } catch {
    supervisorLost();
  }
}

function isPassing(error: unknown): boolean {
  return systemCodeOf(error) === "EAGAIN" || systemCodeOf(error) === "EINTR";
}

const scratch = Buffer.allocUnsafeSlow(READ_BYTES);

function readSome(): Buffer {
  for (;;) {
    try {
      const length = readSync(BLOCKING_PIPE, scratch);
      if (length === 0) supervisorLost();
      return Buffer.from(scratch.subarray(0, length));
    } catch (error) {
      if (!isPassing(error)) supervisorLost();
      sleepSync(1);
    }
  }
}
