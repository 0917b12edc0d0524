import type { Fetcher } from "../fetcher/fetcher.js";
import type { FetcherThread } from "../fetcher/thread.js";
import type { Fill } from "../protocol/needs.js";
import type { Setup } from "../settings/setup.js";

/** How a caller waits for a download. One in the `background` does not keep the process alive. */
export type Waiting = "blocking" | "async" | "background";

export interface Downloads {
  fillFor(waiting: Waiting): Fill;
  closeWhenIdle(): void;
}

/** The fetcher for one policy, started at the first download. It asks its own copy of the policy before each request. */
export class Fetchers implements Downloads {
  readonly #setup: Setup;
  readonly #isBesideProgram: boolean;
  #fetcher: Fetcher | undefined;
  #thread: FetcherThread | undefined;

  /** Beside the program, and for a caller that blocks, the fetcher runs on a thread of its own. */
  constructor(setup: Setup, isBesideProgram: boolean) {
    this.#setup = setup;
    this.#isBesideProgram = isBesideProgram;
  }

  fillFor(waiting: Waiting): Fill {
    if (waiting === "blocking") return (job) => this.#openThread().fillBlocking(job);
    if (this.#isBesideProgram) return (job) => this.#openThread().fill(job, waiting === "background");
    return (job) => {
      this.#fetcher ??= new (
        require("../fetcher/fetcher.js") as typeof import("../fetcher/fetcher.js")
      ).Fetcher(this.#setup);
      return this.#fetcher.fill(job);
    };
  }

  closeWhenIdle(): void {
    this.#fetcher?.closeWhenIdle();
    this.#thread?.closeWhenIdle();
    this.#fetcher = this.#thread = undefined;
  }

  #openThread(): FetcherThread {
    if (!this.#thread || this.#thread.hasEnded) {
      this.#thread = new (
        require("../fetcher/thread.js") as typeof import("../fetcher/thread.js")
      ).FetcherThread(this.#setup);
    }
    return this.#thread;
  }
}
