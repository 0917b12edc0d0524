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
