// The standard's evaluation of a module graph (ECMA-262, Cyclic Module Records), so that order, top-level await
// and errors in cycles are as in Node.

let asyncCount = 0;

export class Evaluation {
  readonly dependencies: Evaluation[] = [];
  readonly #isAsync: boolean;
  readonly #execute: () => unknown;
  #status: "linked" | "evaluating" | "waiting" | "evaluated" = "linked";
  #failure: { error: unknown } | undefined;
  #index = 0;
  #lowestIndex = 0;
  #cycleRoot: Evaluation = this;
  /** Its turn among the modules that wait. 0 while it waits for nothing. */
  #asyncOrder = 0;
  #pending = 0;
  #waiters: Evaluation[] = [];
  #listeners: (() => void)[] = [];

  /** `execute` runs the module's own code, and gives a promise if `isAsync`. */
  constructor(isAsync: boolean, execute: () => unknown) {
    this.#isAsync = isAsync;
    this.#execute = execute;
  }

  get isDone(): boolean {
    return this.#status === "evaluated" && !this.#failure;
  }

  /** Runs the module after all that it imports. It gives a promise only if something must be waited for. */
  run(): Promise<void> | undefined {
    const stack: Evaluation[] = [];
    try {
      this.#visit(stack, 0);
    } catch (error) {
      for (const module of stack) [module.#status, module.#failure] = ["evaluated", { error }];
      throw error;
    }
    const root = this.#cycleRoot;
    const finish = (): undefined => {
      if (root.#failure) throw root.#failure.error;
    };
    return root.#status === "waiting"
      ? new Promise<void>((resolve) => root.#listeners.push(resolve)).then(finish)
      : finish();
  }

  #visit(stack: Evaluation[], index: number): number {
    if (this.#failure) throw this.#failure.error;
    if (this.#status !== "linked") return index;
    this.#status = "evaluating";
    this.#index = this.#lowestIndex = index;
    let next = index + 1;
    stack.push(this);
    for (const dependency of this.dependencies) {
      next = dependency.#visit(stack, next);
      const isInCycle = dependency.#status === "evaluating";
      if (isInCycle) this.#lowestIndex = Math.min(this.#lowestIndex, dependency.#lowestIndex);
      const awaited = isInCycle ? dependency : dependency.#cycleRoot;
      if (awaited.#failure) throw awaited.#failure.error;
      if (awaited.#asyncOrder === 0) continue;
      this.#pending++;
      awaited.#waiters.push(this);
    }
    if (this.#pending > 0 || this.#isAsync) this.#asyncOrder = ++asyncCount;
    if (this.#pending === 0) this.#isAsync ? this.#start() : this.#execute();
    if (this.#lowestIndex === this.#index) {
      for (const member of stack.splice(stack.lastIndexOf(this))) {
        member.#status = member.#asyncOrder > 0 ? "waiting" : "evaluated";
        member.#cycleRoot = this;
      }
    }
    return next;
  }

  #start(): void {
    (this.#execute() as Promise<unknown>).then(
      () => this.#fulfil(),
      (error) => this.#reject(error),
    );
  }

  #fulfil(): void {
    if (this.#status === "evaluated") return;
    const ready = new Set<Evaluation>([this]);
    for (const module of ready) {
      for (const waiter of module === this || !module.#isAsync ? module.#waiters : [])
        if (!ready.has(waiter) && !waiter.#cycleRoot.#failure && --waiter.#pending === 0) ready.add(waiter);
    }
    this.#end();
    for (const module of [...ready].sort((a, b) => a.#asyncOrder - b.#asyncOrder)) {
      if (module.#status === "evaluated") continue;
      if (module.#isAsync) module.#start();
      else module.#finishWaiting();
    }
  }

  #finishWaiting(): void {
    try {
      this.#execute();
      this.#end();
    } catch (error) {
      this.#reject(error);
    }
  }

  #reject(error: unknown): void {
    if (this.#status === "evaluated") return;
    const waiters = this.#waiters;
    this.#failure = { error };
    this.#end();
    for (const waiter of waiters) waiter.#reject(error);
  }

  #end(): void {
    this.#status = "evaluated";
    this.#asyncOrder = 0;
    this.#waiters = [];
    for (const listener of this.#listeners.splice(0)) listener();
  }
}
