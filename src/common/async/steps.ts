/**
 * Logic that must run both blocking (in a synchronous hook) and not. It is written once, as a
 * generator that yields whatever may be a promise, and one of the two runners drives it.
 */
export type Steps<T> = Generator<unknown, T, unknown>;

export function* wait<T>(value: T | Promise<T>): Steps<T> {
  return (yield value) as T;
}

export function runBlocking<T>(steps: Steps<T>): T {
  let step = steps.next();
  while (!step.done) step = steps.next(step.value);
  return step.value;
}

export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  let step = steps.next();
  while (!step.done) {
    step = await Promise.resolve(step.value).then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
  }
  return step.value;
}

/** For steps that do not block. Once `signal` aborts, whatever they are waiting for fails with its reason. */
export function* abortable<T>(steps: Steps<T>, signal: AbortSignal): Steps<T> {
  const aborted = new Promise<never>((_, reject) =>
    signal.addEventListener("abort", () => reject(signal.reason)),
  );
  let step = steps.next();
  while (!step.done) {
    let value: unknown;
    try {
      value = yield Promise.race([aborted, step.value]);
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(value);
  }
  return step.value;
}
