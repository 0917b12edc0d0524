import { expect, onTestFinished, test, vi } from "vitest";
import { BackOff } from "../../../src/runtime/sandbox/back-off.ts";
import { Pool } from "../../../src/runtime/sandbox/pool.ts";

function poolOf(processes) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const pool = Object.assign(new Pool(), { limits: { processes } });
  const events = [];
  const join = (name) => {
    const holder = {
      leave() {
        holder.isLeaving = true;
        events.push(`${name} leaves`);
      },
    };
    void pool.acquire(holder).then(() => {
      holder.readySince = performance.now();
      events.push(`${name} starts`);
    });
    return holder;
  };
  const after = async (ms) => {
    await vi.advanceTimersByTimeAsync(ms);
    return events.splice(0);
  };
  return { pool, join, after };
}

test("the one that has been idle longest makes room, and only as many as are needed", async () => {
  const { pool, join, after } = poolOf(3);
  const [, b, c] = ["a", "b", "c"].map(join);
  await after(1000);
  [b.idleSince, c.idleSince] = [900, 100];
  join("d");
  expect(await after(1000)).toEqual(["c leaves"]);
  pool.release(c);
  expect(await after(1000)).toEqual(["d starts"]);
  expect(vi.getTimerCount()).toBe(0);
});

test("a busy one has its turn, and then goes to the end of the line", async () => {
  const { pool, join, after } = poolOf(1);
  const [a, b] = ["a", "b", "c"].map(join);
  expect([await after(400), await after(200)]).toEqual([["a starts"], ["a leaves"]]);
  pool.release(a);
  join("a again");
  expect(await after(600)).toEqual(["b starts", "b leaves"]);
  pool.release(b);
  expect(await after(0)).toEqual(["c starts"]);
});

test("the pause doubles up to 30 s, or to 1 s for a plugin that answers some calls, and a long life ends it", () => {
  const pausesOf = (hasAnswered, backOff = new BackOff()) =>
    Array.from({ length: 12 }, () => {
      backOff.noteDeath(new Error("died"), 5, hasAnswered, 0);
      return backOff.remainingMs(0);
    });
  expect(pausesOf(false)).toEqual([0, 100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000, 30_000]);
  const backOff = new BackOff();
  expect(Math.max(...pausesOf(true, backOff))).toBe(1000);
  backOff.noteDeath(new Error("died"), 10_000, true, 0);
  expect(backOff.remainingMs(0)).toBe(0);
});
