// A confined program may start no process. Its supervisor starts the sandboxes, and passes bytes on without reading
// them. The program gains nothing by that, since a sandbox's process has fewer rights than it has.

import { randomUUID } from "node:crypto";
import type { Answer, Argument } from "../protocol/gate-calls.js";
import type { Ending } from "../protocol/sandboxes.js";
import { type Child, launch, MOST_BACKLOG_BYTES } from "./launch.js";

const LONGEST_WAIT_MS = 200;
/** A worker or a child of the program may end, and leave its sandboxes behind. */
const ABANDONED_MS = 60_000;
/** Each thread and child of the program has its own `limits.sandboxProcesses`. */
const MOST_POOLS = 16;

interface Relayed {
  child: Child;
  chunks: Buffer[];
  unread: number;
  ending?: Ending;
  wake?(): void;
  abandoned: NodeJS.Timeout;
}

export class Relay {
  readonly #relayed = new Map<string, Relayed>();

  start(memoryMb: number, poolSize: number): string {
    if (this.#relayed.size >= poolSize * MOST_POOLS)
      throw new Error(`the program has ${this.#relayed.size} sandboxes running`);
    const id = randomUUID();
    const child = launch(memoryMb, {
      data(chunk) {
        own.unread += chunk.length;
        if (own.unread > MOST_BACKLOG_BYTES)
          child.kill("was ended, because it sent more than the app could read");
        else own.chunks.push(chunk);
        own.wake?.();
      },
      end(ending) {
        own.ending = ending;
        own.wake?.();
      },
    });
    const abandoned = setTimeout(() => this.#drop(id), ABANDONED_MS).unref();
    const own: Relayed = { child, chunks: [], unread: 0, abandoned };
    this.#relayed.set(id, own);
    return id;
  }

  async tell({ id, bytes, memoryMb, kills }: Argument<"tellSandbox">): Promise<void> {
    const child = this.#relayed.get(id)?.child;
    if (bytes !== undefined) child?.write(Buffer.from(bytes, "base64"));
    if (memoryMb !== undefined) await child?.limitMemory(memoryMb);
    if (kills) child?.kill();
  }

  async hear({ id, waits }: Argument<"hearSandbox">): Promise<Answer<"hearSandbox">> {
    const own = this.#relayed.get(id);
    if (!own)
      return { chunks: [], ending: { isOutOfMemory: false, cause: "was ended, because the app left it" } };
    own.abandoned.refresh();
    if (waits && own.chunks.length === 0 && !own.ending)
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, LONGEST_WAIT_MS);
        own.wake = () => resolve(clearTimeout(timer));
      });
    // Once bytes have been dropped, none after them may be passed on.
    if (own.unread <= MOST_BACKLOG_BYTES) own.unread = 0;
    if (own.ending) this.#drop(id);
    return { chunks: own.chunks.splice(0), ending: own.ending };
  }

  #drop(id: string): void {
    const own = this.#relayed.get(id);
    this.#relayed.delete(id);
    clearTimeout(own?.abandoned);
    own?.child.kill();
  }
}
