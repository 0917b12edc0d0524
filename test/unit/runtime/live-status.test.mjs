import { expect, test } from "vitest";
import { Health } from "../../../src/runtime/live-status.ts";
import { passTime } from "../../helpers/release-lab.mjs";

test("a release is stale once it has expired, even if the next poll is not due", () => {
  const health = new Health(3_600_000);
  health.versionStatus = { sequence: 1, expires: Date.now() + 60_000, isStale: false };
  health.notePoll(health.versionStatus, true);
  const before = health.status.stale;
  passTime(60_000);
  expect([before, health.status.stale]).toEqual([false, true]);
});
