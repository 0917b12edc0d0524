import { execFileSync, spawn } from "node:child_process";
import { EventEmitter } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { startNode } from "../../../src/confine/node-process.ts";
import { pretendPlatform, systemError } from "../../helpers/platform.mjs";

vi.mock("node:child_process", () => ({ execFileSync: vi.fn(), spawn: vi.fn() }));

/** The signals that are listened for, and those that are passed on when each arrives. */
function relayOn(platform) {
  pretendPlatform(platform);
  const child = Object.assign(new EventEmitter(), { kill: vi.fn() });
  spawn.mockReturnValue(child);
  const on = vi.spyOn(process, "on").mockReturnValue(process);
  onTestFinished(() => on.mockRestore());
  startNode([], {}, 0, {});
  const listeners = on.mock.calls.filter(([name]) => name.startsWith("SIG"));
  for (const [, listener] of listeners) listener();
  return { heard: listeners.map(([name]) => name), passedOn: child.kill.mock.calls.flat() };
}

test("on Windows the console's signals are outlasted, and the child is left to handle its own", () => {
  expect(relayOn("win32")).toEqual({ heard: ["SIGINT", "SIGBREAK", "SIGHUP"], passedOn: [] });
});

test("on macOS a key's signal is not sent again in the terminal's foreground", () => {
  execFileSync.mockReturnValue("  812   812\n");
  expect(relayOn("darwin").passedOn).toEqual(["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"]);
});

test.for([
  ["in the background", () => "  812   640\n"],
  ["with no terminal", () => "  812     0\n"],
  [
    "when ps fails",
    () => {
      throw systemError("ENOENT");
    },
  ],
])("on macOS every signal is passed on %s", ([, ps]) => {
  execFileSync.mockImplementation(ps);
  expect(relayOn("darwin").passedOn).toEqual([
    "SIGINT",
    "SIGTERM",
    "SIGHUP",
    "SIGQUIT",
    "SIGUSR1",
    "SIGUSR2",
  ]);
});
