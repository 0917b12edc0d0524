/** Lets a bounded number of tasks run at once. A task's timeouts start only when it has a slot. */
export class Slots {
  readonly #waiting: (() => void)[] = [];
  #next = 0;
  #size: number;
  #taken = 0;

  constructor(size: number) {
    this.#size = size;
  }

  /** Tasks that already run keep their slots. */
  resize(size: number): void {
    this.#size = size;
    this.#wake();
  }

  async run<T>(task: () => Promise<T> | T): Promise<T> {
    if (this.#taken < this.#size) this.#taken++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await task();
    } finally {
      this.#taken--;
      this.#wake();
    }
  }

  #wake(): void {
    while (this.#taken < this.#size && this.#next < this.#waiting.length) {
      this.#taken++;
      this.#waiting[this.#next++]?.();
    }
    if (this.#next === this.#waiting.length) this.#waiting.length = this.#next = 0;
  }
}
