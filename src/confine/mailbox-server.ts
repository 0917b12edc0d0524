import { existsSync, readdirSync, rmSync, watch } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { serialize } from "node:v8";
import { replyTo } from "../common/async/calls.js";
import { makePassingFolder, writeAtomically } from "../common/files/write.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import type { GatePort } from "../protocol/gate-calls.js";
import { readBounded } from "../store/read-bounded.js";
import { CALL, REPLY } from "./mailbox.js";
import { MAX_CALL_BYTES } from "./pipes.js";
import { parseCall } from "./untrusted-calls.js";

/** For disks that tell of no change. */
const LOOK_AGAIN_MS = 250;

/** Answers the calls that the confined program's children leave in a new private folder. */
export function openMailbox(gate: GatePort, log: Log): { folder: string; close(): void } | undefined {
  let folder: string;
  try {
    folder = makePassingFolder("extmod-");
  } catch (error) {
    log.warn(
      `The program's child processes may be unable to import a URL, because ${tmpdir()} cannot be written (${messageOf(error)}). Name another folder in TMPDIR.`,
    );
    return undefined;
  }
  const answer = async (file: string): Promise<void> => {
    const frame = readBounded(file + CALL, MAX_CALL_BYTES);
    rmSync(file + CALL, { recursive: true, force: true });
    const reply = await replyTo(0, () => {
      if (!frame) throw new RangeError(`A call to the supervisor may take ${MAX_CALL_BYTES} bytes at most.`);
      const { name, argument } = parseCall(frame);
      return gate.call(name, argument);
    });
    writeAtomically(file + REPLY, serialize(reply));
  };
  const report = (error: unknown): void => log.warn(`A child process got no answer: ${messageOf(error)}`);
  const look = (): void => {
    for (const name of existsSync(folder) ? readdirSync(folder) : [])
      if (name.endsWith(CALL)) answer(path.join(folder, name.slice(0, -CALL.length))).catch(report);
  };
  setInterval(look, LOOK_AGAIN_MS).unref();
  try {
    watch(folder, { persistent: false }, look).on("error", () => undefined);
  } catch {
    // Out of watchers, the timer does it.
  }
  return { folder, close: () => rmSync(folder, { recursive: true, force: true }) };
}
