import { expect, test } from "vitest";
import { Attempt } from "../../../src/gate/attempt.ts";

test("an answer is replaced only when it was asked for again, and a failed store stays failed", () => {
  const attempt = new Attempt("static");
  const receive = (serial, storeFailed) => {
    attempt.receive({
      outcomes: new Map([
        ["a", { serial }],
        ["b", { serial }],
      ]),
      storeFailed,
    });
    return [...[...attempt.fetched.values()].map((outcome) => outcome.serial), attempt.storeFailed];
  };
  expect(receive(1, false)).toEqual([1, 1, false]);
  attempt.need({ url: "a", kind: "module" });
  expect([receive(2, true), receive(3, false)]).toEqual([
    [2, 1, true],
    [2, 1, true],
  ]);
});
