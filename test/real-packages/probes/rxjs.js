import * as rx from "rxjs";
import { thrown } from "./tools.js";

const all = (source, ...operators) =>
  rx.lastValueFrom(
    source.pipe(
      ...operators,
      rx.catchError((error) => {
        if (error.code === "CAPABILITY_DENIED") throw error;
        return rx.of(error.name);
      }),
      rx.toArray(),
    ),
  );

export const operators = () =>
  Promise.all([
    all(
      rx.range(1, 10),
      rx.filter((n) => n % 2),
      rx.scan((sum, n) => sum + n),
      rx.pairwise(),
    ),
    all(
      rx.range(1, 7),
      rx.groupBy((n) => n % 3),
      rx.mergeMap((group) => group.pipe(rx.toArray())),
    ),
    all(rx.of(1, 1, 2, 1), rx.distinctUntilChanged(), rx.bufferCount(2)),
    all(rx.zip(rx.from("abc"), rx.range(1, 9))),
    all(
      rx.of(1),
      rx.expand((n) => (n < 20 ? rx.of(n * 3) : rx.EMPTY)),
    ),
    all(rx.forkJoin({ a: Promise.resolve(1), b: rx.of(2, 3) })),
  ]);

export function iterables() {
  async function* letters() {
    yield* "xyz";
  }
  return all(
    rx.from(letters()),
    rx.concatMap((letter) => rx.of(letter, letter.toUpperCase())),
  );
}

export function subjects() {
  return [new rx.Subject(), new rx.BehaviorSubject(0), new rx.ReplaySubject(2), new rx.AsyncSubject()].map(
    (subject) => {
      const seen = [];
      for (const n of [1, 2, 3]) subject.next(n);
      subject.subscribe((n) => seen.push(n));
      subject.next(4);
      subject.complete();
      return seen;
    },
  );
}

/** Real timers. No answer depends on how long one takes. */
export const timers = async () => ({
  interval: await all(
    rx.interval(1),
    rx.take(3),
    rx.map((n) => n * 10),
  ),
  delayed: await all(rx.merge(rx.of("late").pipe(rx.delay(2)), rx.of("now"))),
  debounced: await all(rx.concat(rx.of(1, 2, 3), rx.NEVER), rx.debounceTime(2), rx.take(1)),
  switched: await all(
    rx.of("a", "b"),
    rx.switchMap((letter) => rx.timer(1).pipe(rx.map(() => letter))),
  ),
  timeout: await all(rx.NEVER, rx.timeout(2)),
  schedulers: await all(
    rx.merge(...["async", "asap", "queue"].map((name) => rx.scheduled([name], rx[`${name}Scheduler`]))),
  ),
});

export function virtualTime() {
  const clock = new rx.VirtualTimeScheduler();
  const seen = all(rx.interval(100, clock), rx.throttleTime(250, clock), rx.timestamp(clock), rx.take(3));
  clock.flush();
  return seen;
}

export async function errors() {
  let tries = 0;
  const flaky = rx.defer(() => (++tries < 3 ? rx.throwError(() => new RangeError("not yet")) : rx.of(tries)));
  const subscription = new rx.Subscription(() => {
    throw new TypeError("in a teardown");
  });
  return [
    await all(flaky, rx.retry({ count: 5, delay: 1 })),
    await all(rx.EMPTY, rx.first()),
    await all(rx.of(1, 2), rx.single()),
    thrown(() => subscription.unsubscribe()),
  ];
}
