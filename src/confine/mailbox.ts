// A confined program's child inherits the confinement and not the pipes, and from Node 25 may open no socket.
// So it asks the supervisor through files: it writes NAME.call, and waits for NAME.reply.

import { existsSync, readFileSync, rmSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { deserialize } from "node:v8";
import { unwrapReply } from "../common/async/calls.js";
import { runAsync, runBlocking, type Steps } from "../common/async/steps.js";
import { isRunning, sleepSync, uniqueSuffix, writeAtomically } from "../common/files/write.js";
import type { GatePort } from "../protocol/gate-calls.js";
import { toEnvironment, withEnvironment } from "../settings/options.js";

export const CALL = ".call";
export const REPLY = ".reply";
const LONGEST_PAUSE_MS = 20;
const LOST = "The supervising extmod process has ended, so this confined process can import no more.";

/** The options that the supervisor's gate stands for. */
function optionsIn(environment: NodeJS.ProcessEnv): Record<string, string> {
  return toEnvironment(withEnvironment({}, environment));
}

export function addressOfMailbox(folder: string, environment: NodeJS.ProcessEnv): string {
  return JSON.stringify([folder, process.pid, optionsIn(environment)]);
}

/** Whether this process is to ask the supervisor. One that was given other options needs a gate of its own. */
export function hasMailbox(address: string): boolean {
  const [folder, , options] = JSON.parse(address);
  const isSame = JSON.stringify(options) === JSON.stringify(optionsIn(process.env));
  return isSame && process.permission.has("fs.write", folder) && existsSync(folder);
}

export function mailboxPort(address: string): GatePort {
  const [folder, supervisor]: [string, number] = JSON.parse(address);

  function* exchange(name: string, argument: unknown, pause: (ms: number) => unknown): Steps<unknown> {
    const file = path.join(folder, uniqueSuffix());
    if (!existsSync(folder)) throw new Error(LOST);
    writeAtomically(file + CALL, JSON.stringify({ id: 0, name, argument }));
    for (let ms = 1; !existsSync(file + REPLY); ms = Math.min(ms + 1, LONGEST_PAUSE_MS)) {
      if (!isRunning(supervisor) || !existsSync(folder)) throw new Error(LOST);
      yield pause(ms);
    }
    const reply = deserialize(readFileSync(file + REPLY));
    rmSync(file + REPLY);
    return unwrapReply(reply);
  }

  return {
    call: (name: string, argument: unknown) => runAsync(exchange(name, argument, sleep)),
    callSync: (name: string, argument: unknown) => runBlocking(exchange(name, argument, sleepSync)),
  } as GatePort;
}
