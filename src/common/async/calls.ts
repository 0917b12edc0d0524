// Calls and their replies, whatever carries them: a channel between threads, or a pipe between processes.

export type Reply = { id: number } & ({ value: unknown } | { error: unknown });

export function unwrapReply(reply: Reply): unknown {
  if ("error" in reply) throw reply.error;
  return reply.value;
}

export async function replyTo(id: number, work: () => unknown): Promise<Reply> {
  try {
    return { id, value: await work() };
  } catch (error) {
    return { id, error };
  }
}

/** The calls that one side has made, and that have no reply yet. */
export class OpenCalls {
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  #nextId = 0;

  get size(): number {
    return this.#waiting.size;
  }

  newId(): number {
    return this.#nextId++;
  }

  /** Gives the value of the reply with this id, or rejects with its error. */
  wait(id: number): Promise<unknown> {
    return new Promise((resolve, reject) =>
      this.#waiting.set(id, (reply) => ("error" in reply ? reject(reply.error) : resolve(reply.value))),
    );
  }

  /** Gives false when no call waits for this reply. */
  deliver(reply: Reply): boolean {
    this.#waiting.get(reply.id)?.(reply);
    return this.#waiting.delete(reply.id);
  }

  failAll(error: unknown): void {
    for (const id of this.#waiting.keys()) this.deliver({ id, error });
  }
}
