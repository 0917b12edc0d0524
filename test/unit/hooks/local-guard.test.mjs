import { expect, test } from "vitest";
import { LocalGuard } from "../../../src/hooks/local-guard.ts";

test.for([
  ["a.js", "checked"],
  ["a.JS", "checked"],
  ["a.ts", "read again"],
])("a pinned %s runs the bytes that were %s", ([name, source]) => {
  const guard = new LocalGuard({ callSync: () => ({ bytes: Buffer.from("checked") }) });
  const steps = guard.load(`file:///project/${name}`, {}, () => ({ source: "read again" }));
  let step = steps.next();
  while (!step.done) step = steps.next(step.value);
  expect(step.value).toEqual({ source });
});
