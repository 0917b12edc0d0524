// The watchdog kills a sandbox that passes its memory, and all sandboxes once the app has ended. Neither of those can
// do that: the app may be busy or killed, and a sandbox may be in a loop. A thread of the sandbox could, but the right
// to start one would undo Node's permission model.

import { writeFileSync } from "node:fs";
import { CHECK_MS, memoryOf } from "./memory.js";
import type { Order } from "./watchdog.js";

interface Watched {
  /** Kilobytes, when its memory was first limited. */
  base?: number;
  limit?: number;
  isTooLarge?: boolean;
}

const watched = new Map<number, Watched>();

function attempt(work: () => unknown): void {
  try {
    work();
  } catch {
    // The process has ended, or the system has no such file.
  }
}

function killAllAndExit(): never {
  for (const pid of watched.keys()) attempt(() => process.kill(pid, "SIGKILL"));
  process.exit(0);
}

function obey({ pid, memoryMb, forgets }: Order): boolean {
  // When the machine runs out of memory, Linux is to take a sandbox before the app.
  if (!watched.has(pid) && !forgets) attempt(() => writeFileSync(`/proc/${pid}/oom_score_adj`, "1000"));
  const own = watched.get(pid) ?? {};
  watched.set(pid, own);
  if (forgets) watched.delete(pid);
  if (memoryMb !== undefined) {
    own.base ??= memoryOf([pid]).get(pid);
    // A process whose size cannot be read must not run.
    if (own.base === undefined) attempt(() => process.kill(pid, "SIGKILL"));
    else own.limit = own.base + memoryMb * 1024;
  }
  return own.isTooLarge === true;
}

process.on("message", (order: Order) =>
  process.send?.({ id: order.id, value: obey(order) }, () => undefined),
);
for (const event of ["disconnect", "uncaughtException", "SIGTERM", "SIGHUP", "SIGINT"])
  process.on(event, killAllAndExit);
// The app may have ended before this process started.
if (!process.connected) killAllAndExit();

setInterval(() => {
  for (const [pid, size] of memoryOf([...watched.keys()])) {
    const own = watched.get(pid);
    if (!own || size <= (own.limit ?? size)) continue;
    own.isTooLarge = true;
    attempt(() => process.kill(pid, "SIGKILL"));
  }
}, CHECK_MS);
