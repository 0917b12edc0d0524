import { expect, test } from "vitest";
import { Attempt } from "../../../src/sources/attempt.ts";

test("an answer is replaced only when it was asked for again, and a failed store stays failed", () => {
  const attempt = new Attempt();
  const receive = (serial, storeFailed, needs = []) => {
    attempt.receive(needs, {
      outcomes: new Map([
        ["a", { serial }],
        ["b", { serial }],
      ]),
      storeFailed,
    });
    return [...[...attempt.fetched.values()].map((outcome) => outcome.serial), attempt.storeFailed];
  };
  expect(receive(1, false)).toEqual([1, 1, false]);
  expect([receive(2, true, [{ url: "a", kind: "module" }]), receive(3, false)]).toEqual([
    [2, 1, true],
    [2, 1, true],
  ]);
});
