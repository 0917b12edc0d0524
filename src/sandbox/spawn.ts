// Starts one of extmod's own programs with nothing of this process: no variable, flag, folder, terminal or open file.

import { type ChildProcess, type IOType, spawn } from "node:child_process";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import type { Socket } from "node:net";
import path from "node:path";
import { OWN_PROCESS } from "../common/async/worker.js";

const CLOSE_ON_EXEC = 0o2000000;

let inherited: number[] | undefined;

/** Node marks what it opens to be closed in a child, but not all that its own parent left open, as `flock` does. */
function inheritedDescriptors(): number[] {
  const staysOpen = (descriptor: number): boolean => {
    try {
      const flags = /^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${descriptor}`, "utf8"))?.[1];
      return (Number.parseInt(flags as string, 8) & CLOSE_ON_EXEC) === 0;
    } catch {
      // It was the listing's own.
      return false;
    }
  };
  try {
    return readdirSync("/proc/self/fdinfo").map(Number).filter(staysOpen);
  } catch {
    // On macOS Node closes them all, and on Windows it clears their flag for inheritance.
    return [];
  }
}

/** The child does not keep this process alive. `role` is how `ps` shows it. */
export function spawnBare(role: string, args: string[], streams: (IOType | "ipc")[]): ChildProcess {
  inherited ??= inheritedDescriptors();
  const covered = inherited.filter((descriptor) => descriptor >= streams.length);
  const nothing = covered.length > 0 ? openSync("/dev/null", "r") : undefined;
  const stdio = Array.from(
    { length: Math.max(streams.length, ...covered.map((descriptor) => descriptor + 1)) },
    (_, descriptor) => streams[descriptor] ?? (covered.includes(descriptor) ? nothing : "ignore"),
  );
  try {
    const child = spawn(process.execPath, args, {
      argv0: OWN_PROCESS + role,
      // Node passes this one on, unless it is named.
      env: { NODE_V8_COVERAGE: undefined },
      cwd: path.parse(process.execPath).root,
      stdio,
      serialization: "advanced",
      // Ctrl-C must reach only the app, which may still have calls to finish. Windows ends children with their parent.
      detached: process.platform !== "win32",
      windowsHide: true,
    });
    child.unref();
    // With no descriptors left, there are no streams, and an `error` follows.
    for (const stream of child.stdio ?? []) (stream as Socket | null)?.on("error", () => undefined).unref();
    return child;
  } finally {
    if (nothing !== undefined) closeSync(nothing);
  }
}
