// The app's side of the watchdog, which is one process for all sandboxes. It runs only while some sandbox does.

import type { ChildProcess } from "node:child_process";
import { OpenCalls, type Reply } from "../common/async/calls.js";
import { distFile } from "../common/files/paths.js";
import { PERMISSION_FLAG } from "../common/node-versions.js";
import { spawnBare } from "./spawn.js";

/** With neither field, the process is only watched. `forgets` gives whether it was killed for its memory. */
export interface Order {
  id: number;
  pid: number;
  memoryMb?: number;
  forgets?: true;
}

/** One process often follows another at once. */
const LINGER_MS = 15;

class Watchdog {
  /** What ends each process that it watches. */
  readonly kills = new Map<number, () => void>();
  readonly #calls = new OpenCalls();
  #child: ChildProcess | undefined;

  constructor() {
    // A confined process would pass its own grants on, unless the child has some.
    const grants = process.permission
      ? [PERMISSION_FLAG, "--allow-fs-read=*", "--allow-fs-write=*", "--allow-child-process"]
      : [];
    try {
      const args = [...grants, distFile("sandbox-watchdog.cjs")];
      this.#child = spawnBare("watchdog", args, ["ignore", "ignore", "ignore", "ipc"]);
      this.#child.on("message", (reply: Reply) => this.#calls.deliver(reply));
      this.#child.on("error", () => this.end()).on("exit", () => this.end());
    } catch {
      process.nextTick(() => this.end());
    }
  }

  get #isIdle(): boolean {
    return this.#calls.size + this.kills.size === 0;
  }

  /** Rejects once the watchdog has ended. */
  async order(order: Omit<Order, "id">): Promise<unknown> {
    const child = this.#child;
    if (!child?.connected) throw new Error("The watchdog has ended.");
    const id = this.#calls.newId();
    child.send({ ...order, id });
    child.channel?.ref();
    try {
      return await this.#calls.wait(id);
    } finally {
      if (this.#calls.size === 0) child.channel?.unref();
      if (this.#isIdle) setTimeout(() => this.#isIdle && this.end(), LINGER_MS).unref();
    }
  }

  /** No sandbox may run unwatched. */
  end(): void {
    if (current === this) current = undefined;
    for (const kill of this.kills.values()) kill();
    this.#calls.failAll(new Error("The watchdog has ended."));
    this.#child?.kill("SIGKILL");
    this.#child = undefined;
  }
}

let current: Watchdog | undefined;

/** Has the process `pid` killed when this one ends. `kill` is called if the watchdog ends first. */
export function watch(
  pid: number,
  kill: () => void,
): { limit(memoryMb: number): Promise<void>; forget(): Promise<boolean> } {
  current ??= new Watchdog();
  const watchdog = current;
  watchdog.kills.set(pid, kill);
  watchdog.order({ pid }).catch(kill);
  return {
    limit: (memoryMb) => watchdog.order({ pid, memoryMb }).then(() => undefined, kill),
    forget() {
      watchdog.kills.delete(pid);
      return watchdog.order({ pid, forgets: true }).then(Boolean, () => false);
    },
  };
}
