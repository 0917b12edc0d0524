import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { HelperThread } from "../../../../src/common/async/helper-thread.ts";
import { createProject } from "../../../helpers/project.mjs";

const NO_SIGN = /thread that stalls cannot start: it gave no sign within 10 s/;

function stalledThread() {
  const project = createProject(null, {
    "stall.cjs": "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);",
  });
  const thread = new HelperThread("stalls", project.path("stall.cjs"), {});
  onTestFinished(() => thread.worker.terminate());
  return thread;
}

test("a caller that blocks gives up on a thread that gives no sign, and ends it", async () => {
  const thread = stalledThread();
  const wait = vi.spyOn(Atomics, "wait").mockReturnValueOnce("timed-out");
  expect(() => thread.waitForStart()).toThrow(NO_SIGN);
  expect(wait.mock.lastCall[3]).toBe(10_000);
  await once(thread.worker, "exit");
});

test("so does one that does not block", () => {
  const thread = stalledThread();
  const onEnd = vi.fn();
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  thread.onEnd(onEnd);
  vi.advanceTimersByTime(9_999);
  expect(onEnd).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect(onEnd.mock.lastCall[0].message).toMatch(NO_SIGN);
});
