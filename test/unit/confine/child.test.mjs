import { read, readSync, writeSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { serialize } from "node:v8";
import { expect, onTestFinished, test, vi } from "vitest";
import { toFrame } from "../../../src/common/async/frames.ts";
import { supervisorPort } from "../../../src/confine/child.ts";
import { ASYNC_PIPE } from "../../../src/confine/pipes.ts";
import { pretendPlatform, systemError } from "../../helpers/platform.mjs";

vi.mock("node:fs", () => ({ read: vi.fn(), readSync: vi.fn(), writeSync: vi.fn() }));
vi.mock("../../../src/common/async/channel.ts", async (original) => ({
  ...(await original()),
  serveChannel: () => ({ unref: () => undefined }),
}));

const replyOf = (id, value) => toFrame(serialize({ id, value }));
const HEARTBEAT = toFrame(Buffer.alloc(0));

function connectOn(platform) {
  pretendPlatform(platform);
  vi.resetAllMocks();
  vi.useFakeTimers({ toFake: ["setInterval"] });
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  writeSync.mockImplementation((_, bytes) => bytes.length);
  readSync.mockImplementation((_, buffer) => replyOf(0, {}).copy(buffer));
  return supervisorPort("pipes");
}

function endRead(bytes) {
  const [, buffer, , , , done] = read.mock.lastCall;
  done(null, bytes.copy(buffer));
}

const callsSent = () => writeSync.mock.calls.filter(([descriptor]) => descriptor === ASYNC_PIPE).length;

test.for([
  ["win32", 1],
  ["darwin", 3],
])(
  "on %s %i of three calls go out before the first read ends, and each is answered",
  async ([platform, sent]) => {
    const port = connectOn(platform);
    const answers = Promise.all(["a", "b", "c"].map((name) => port.call(name, null)));
    await nextTurn();
    expect(callsSent()).toBe(sent);
    endRead(HEARTBEAT);
    expect(callsSent()).toBe(3);
    for (const id of [2, 0, 1]) endRead(replyOf(id, id * 10));
    expect([await answers, read.mock.calls.length]).toEqual([[0, 10, 20], 4]);
  },
);

test("on Windows the program stops with its supervisor, though its parent's id stays", () => {
  connectOn("win32");
  const exit = vi.spyOn(process, "exit").mockReturnValue(undefined);
  const kill = vi.spyOn(process, "kill").mockReturnValue(true);
  vi.advanceTimersToNextTimer();
  expect([kill.mock.calls, exit.mock.calls]).toEqual([[[process.ppid, 0]], []]);
  kill.mockImplementation(() => {
    throw systemError("ESRCH");
  });
  vi.advanceTimersToNextTimer();
  expect(exit.mock.calls).toEqual([[1]]);
});
