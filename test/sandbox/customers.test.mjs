import { beforeEach, expect, test } from "vitest";
import { eventually } from "../helpers/process.mjs";
import { HOSTILE, HOSTILE_GLOBALS, processesBelow, requireProc, sandboxApp } from "../helpers/sandbox.mjs";

beforeEach(requireProc);

const rules = (count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, n) => [
      `${n}.mjs`,
      `export const price = async (total) => total * ${n} + (await host.fee());`,
    ]),
  );
const OPEN_ALL = (count) => `globalThis.all = await Promise.all(Array.from({ length: ${count} }, (_, n) =>
  sandbox("O/p/" + n + ".mjs", { host: { fee: () => n } })));`;

test.for([
  ["each has a process", 16, {}],
  ["they take turns", 4, {}],
  ["the app is confined", 16, { permissions: { read: ["."] } }],
])(
  "nine customers' answers stay right while a tenth loops, allocates, throws late and floods its channel: %s",
  async ([, sandboxProcesses, policy]) => {
    const { ask, session } = await sandboxApp(
      { timeout: 10_000 },
      { ...rules(9), "tenth.mjs": HOSTILE },
      {
        scopes: { tenth: { sandbox: { globals: HOSTILE_GLOBALS, timeout: 2000, memoryMb: 32 } } },
        policy: { limits: { sandboxProcesses }, ...policy },
      },
    );
    const attacks = [
      [["loop"], "SANDBOX_TIMEOUT"],
      [["objects"], "SANDBOX_(MEMORY|TIMEOUT)"],
      [["buffers"], "SANDBOX_(MEMORY|TIMEOUT)"],
      [["rejectAndHang"], "SANDBOX_CRASHED"],
      [["floodConsole"], "SANDBOX_TIMEOUT"],
      [["raw", '["call",1,"host",["array",["note",["array",[]]]]]', 2000], "SANDBOX_CRASHED"],
    ];
    const { codes, answers, wrong } = await ask(`${OPEN_ALL(9)}
      const tenth = await sandbox("O/tenth/tenth.mjs", { host: { note() {} } });
      const [codes, wrong, answers] = [[], [], all.map(() => 0)];
      const serving = all.map(async (plugin, n) => {
        for (; codes.length < ${attacks.length}; answers[n]++) {
          const got = await outcome(() => plugin.call("price", answers[n]));
          if (got.value !== answers[n] * n + n) wrong.push(got);
          await new Promise((resolve) => setTimeout(resolve, 5));
        }
      });
      for (const [call] of ${JSON.stringify(attacks)}) {
        await tenth.call("count");
        codes.push((await outcome(() => tenth.call(...call))).code);
      }
      await Promise.all(serving);
      return { codes, answers, wrong };`);
    expect(wrong).toEqual([]);
    expect(codes).toEqual(attacks.map(([, code]) => expect.stringMatching(code)));
    expect(Math.min(...answers)).toBeGreaterThan(attacks.length);
    expect(await session.end()).toMatchObject({ status: 0 });
  },
);

test("a hundred customers share a few processes, and idle ones stop", async () => {
  const { ask, session } = await sandboxApp({ timeout: 10_000 }, rules(100), {
    policy: { limits: { sandboxProcesses: 5, sandboxIdleMs: 300 } },
  });
  let most = 0;
  const count = setInterval(() => {
    most = Math.max(most, processesBelow(session.child.pid).sandboxes.length);
  }, 50);
  const got = await ask(
    `${OPEN_ALL(100)} return Promise.all(all.filter((_, n) => n % 5 === 0).map((plugin) => plugin.call("price", 1)));`,
  ).finally(() => clearInterval(count));
  expect(got).toEqual(Array.from({ length: 20 }, (_, n) => n * 10));
  expect(most).toBeGreaterThan(1);
  expect(most).toBeLessThanOrEqual(5);
  await eventually(() => expect(processesBelow(session.child.pid)).toEqual({ sandboxes: [], watchdogs: [] }));
  expect(await ask(`return all[7].call("price", 2);`)).toBe(21);
});

test("a customer with a long queue does not hold up one with a single call", async () => {
  const { ask } = await sandboxApp(
    { globals: ["performance"], timeout: 10_000 },
    {
      "a.mjs":
        "export function work() { for (const end = performance.now() + 20; performance.now() < end; ); }",
    },
    { policy: { limits: { sandboxProcesses: 1 } } },
  );
  const [before, failed] =
    await ask(`const [quiet, busy] = [await sandbox("O/p/a.mjs"), await sandbox("O/p/a.mjs")];
    let done = 0;
    const queue = Array.from({ length: 150 }, () => busy.call("work").then(() => done++));
    await quiet.call("work");
    return [done, (await Promise.allSettled(queue)).filter(({ reason }) => reason).length];`);
  expect(before).toBeGreaterThan(0);
  expect(before).toBeLessThan(100);
  expect(failed).toBe(0);
});
