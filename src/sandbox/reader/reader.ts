// Parsers are not made for hostile code: a few megabytes can take one minutes, or gigabytes. So the gate has a
// sandbox's code read in a process of its own, which is watched as a sandbox is.

import { once } from "node:events";
import { createRequire } from "node:module";
import { Slots } from "../../common/async/slots.js";
import { distFile } from "../../common/files/paths.js";
import { Problem } from "../../common/messages/problem.js";
import { spawnBare } from "../spawn.js";
import { watch } from "../watchdog.js";
import type { Read, Task } from "./tasks.js";

const MEMORY_MB = 512;
const slots = new Slots(2);

/** Empty when it is not installed. */
function esbuildProgram(): string {
  const file = process.platform === "win32" ? "esbuild.exe" : "bin/esbuild";
  try {
    const own = createRequire(createRequire(distFile("index.cjs")).resolve("esbuild"));
    return (
      process.env.ESBUILD_BINARY_PATH ?? own.resolve(`@esbuild/${process.platform}-${process.arch}/${file}`)
    );
  } catch {
    return "";
  }
}

/**
 * Gives `take` the result of each task in turn, until that returns false. A task in which the process dies, or
 * passes `milliseconds` in all, is over its limit. Gives how long the process ran.
 */
export function readOutside(
  tasks: Task[],
  milliseconds: number,
  take: (read: Read, index: number) => boolean,
): Promise<number> {
  return slots.run(async () => {
    const started = performance.now();
    const args = [
      `--max-old-space-size=${MEMORY_MB * 0.75}`,
      distFile("sandbox-reader.cjs"),
      esbuildProgram(),
    ];
    const child = spawnBare("reader", args, ["ignore", "ignore", "ignore", "ipc"]);
    child.ref();
    await once(child, "spawn");
    const kill = (): boolean => child.kill("SIGKILL");
    const watched = watch(child.pid as number, kill);
    const overLimit = `more than ${MEMORY_MB} MB, or too long`;
    const ended = new Promise<Read>((resolve) =>
      child.on("error", kill).on("exit", () => watched.forget().then(() => resolve({ overLimit }))),
    );
    const next = (): Promise<Read> =>
      Promise.race([ended, new Promise<Read>((resolve) => child.once("message", resolve))]);
    const hasStarted = ((await next()) as unknown) === "ready";
    const timer = setTimeout(kill, milliseconds);
    await watched.limit(MEMORY_MB);
    for (const [index, task] of hasStarted ? tasks.entries() : []) {
      child.send(task, () => undefined);
      if (!take(await next(), index)) break;
    }
    kill();
    await ended;
    clearTimeout(timer);
    if (!hasStarted)
      throw new Problem(
        "The process that reads a sandbox's code cannot start. Install extmod again, and check the limits on processes and memory.",
      );
    return performance.now() - started;
  });
}
