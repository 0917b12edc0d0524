// Starts a sandbox's process on this machine, and learns how it has ended.

import type { ChildProcess } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import { distFile } from "../common/files/paths.js";
import { messageOf } from "../common/messages/problem.js";
import { PERMISSION_FLAG } from "../common/node-versions.js";
import type { Ending } from "../protocol/sandboxes.js";
import { OUTPUT_PIPE, REHEARSAL } from "./messages.js";
import { spawnBare } from "./spawn.js";
import { watch } from "./watchdog.js";

/** A sandbox that reads or is read this far behind is ended, so that it cannot fill another process's memory. */
export const MOST_BACKLOG_BYTES = 64 * 1024 * 1024;
const KEPT_ERROR_BYTES = 8192;
/** What V8 prints as it aborts, at the limit of the heap or of one array or table. */
const OUT_OF_MEMORY = /out of memory|Fatal JavaScript invalid/i;
/** The heap that SES and the compartments take. */
const OWN_HEAP_MB = 8;
const MOST_REHEARSALS = 4;

export interface Child {
  write(frame: Buffer): void;
  /** Limits how far it may grow beyond its size at the first such call. */
  limitMemory(memoryMb: number): Promise<void>;
  /** This process then stays alive until that one has ended. */
  kill(cause?: string): void;
  /** Says whether a call to it is open. Only a relay needs to know. */
  expect?(isExpected: boolean): void;
}

export interface ChildEvents {
  data(chunk: Buffer): void;
  /** It is called once, also for a process that could not start. */
  end(ending: Ending): void;
}

export type Launch = (memoryMb: number, events: ChildEvents) => Child;

/** These make V8 collect garbage before the watchdog would count that against the sandbox. */
function heapFlags(memoryMb: number): string[] {
  return [
    `--max-old-space-size=${OWN_HEAP_MB + Math.floor(memoryMb * 0.75)}`,
    `--max-semi-space-size=${Math.min(16, Math.max(1, Math.floor(memoryMb / 32)))}`,
  ];
}

const rehearsed = new Set<number>();

/**
 * A sandbox starts sooner with V8's bytecode, and may not write that. So once for each install and size, its
 * program runs with no plugin and no restriction. The bytecode is valid only under the same flags.
 */
function keepBytecode(memoryMb: number): void {
  if (rehearsed.has(memoryMb) || rehearsed.size >= MOST_REHEARSALS) return;
  rehearsed.add(memoryMb);
  const { wouldKeep } =
    require("../common/files/precompiled.js") as typeof import("../common/files/precompiled.js");
  if (!wouldKeep("sandbox-process-code.cjs", heapFlags(memoryMb))) return;
  const args = [...heapFlags(memoryMb), distFile("sandbox-process.cjs"), REHEARSAL];
  spawnBare("rehearsal", args, ["ignore", "ignore", "ignore"]).on("error", () => undefined);
}

function spawnSandbox(memoryMb: number): ChildProcess {
  keepBytecode(memoryMb);
  const confinement = [PERMISSION_FLAG, `--allow-fs-read=${distFile("*")}`, "--no-warnings"];
  const args = [...confinement, ...heapFlags(memoryMb), distFile("sandbox-process.cjs")];
  return spawnBare("sandbox", args, ["pipe", "ignore", "pipe", "pipe"]);
}

export function failedStart(error: unknown): Ending {
  return { isOutOfMemory: false, isFailedStart: true, cause: `could not be started (${messageOf(error)})` };
}

export const launch: Launch = (memoryMb, events) => {
  let child: ChildProcess | undefined;
  let killedFor: string | undefined;
  let errors = "";
  const kill = (cause?: string): void => {
    killedFor ??= cause;
    child?.ref();
    child?.kill("SIGKILL");
  };
  const failToStart = (error: unknown): void => events.end(failedStart(error));
  try {
    child = spawnSandbox(memoryMb);
    child.on("error", (error) => child?.pid === undefined && failToStart(error));
  } catch (error) {
    process.nextTick(failToStart, error);
  }
  if (child?.pid === undefined) return { write: () => undefined, limitMemory: async () => undefined, kill };

  const [input, errorOutput] = [child.stdin as Writable, child.stderr as Readable];
  const watched = watch(child.pid, () => kill("was ended, because its watchdog has ended"));
  (child.stdio[OUTPUT_PIPE] as Readable).on("data", events.data);
  errorOutput.on("data", (chunk: Buffer) => {
    errors += chunk.toString("latin1", 0, KEPT_ERROR_BYTES);
    if (errors.length > KEPT_ERROR_BYTES) errorOutput.destroy();
  });
  let wasTooLarge: Promise<boolean>;
  // At once, since its id may be given to another process.
  child.on("exit", () => {
    wasTooLarge = watched.forget();
  });
  child.on("close", async (status, signal) => {
    const said = /^\w*(?:Error|Problem)\b.*|^.*bad option.*/m.exec(errors)?.[0].slice(0, 300);
    const how = signal ? `was ended by ${signal}` : `ended with status ${status}`;
    events.end({
      isOutOfMemory: (await wasTooLarge) || (status !== 0 && OUT_OF_MEMORY.test(errors)),
      cause: killedFor ?? (said ? `${how} (${said})` : how),
    });
  });
  return {
    write: (frame) =>
      input.writableLength > MOST_BACKLOG_BYTES
        ? kill("was ended, because it reads no answers")
        : void input.write(frame),
    limitMemory: watched.limit,
    kill,
  };
};
