/** Lets a bounded number of tasks run at once. A task's timeouts start only when it has a slot. */
export class Slots {
  readonly #waiting: (() => void)[] = [];
  #next = 0;
  #free: number;

  constructor(size: number) {
    this.#free = size;
  }

  async run<T>(task: () => Promise<T> | T): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await task();
    } finally {
      this.#release();
    }
  }

  #release(): void {
    const wake = this.#waiting[this.#next++];
    if (wake) {
      wake();
      return;
    }
    this.#waiting.length = this.#next = 0;
    this.#free++;
  }
}
