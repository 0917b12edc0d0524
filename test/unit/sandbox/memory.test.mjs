import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { memoryOf } from "../../../src/sandbox/memory.ts";

vi.mock("node:child_process", { spy: true });

test.for(["linux", "darwin"])(
  "on %s, buffers count, and a process that has ended is left out",
  (platform, context) => {
    context.skip(
      !existsSync(platform === "linux" ? "/proc/self" : "/bin/ps"),
      "a test of memory needs /proc and ps",
    );
    const before = memoryOf([process.pid], platform).get(process.pid);
    const held = Buffer.alloc(200 << 20, 1);
    const after = memoryOf([process.pid, 2 ** 22 + 1], platform);
    expect([...after.keys()]).toEqual([process.pid]);
    expect((after.get(process.pid) - before) * 1024).toBeGreaterThan(held.length / 2);
  },
);

test("on Windows, the sizes are read from tasklist in any locale", () => {
  execFileSync.mockReturnValueOnce(
    '"node.exe","12","Console","1","51,204 K"\r\n"node.exe","13","Services","0","1.051.204 K"\r\n"a.exe","14","Console","1","8 K"\r\n',
  );
  expect([...memoryOf([12, 13], "win32")]).toEqual([
    [12, 51_204],
    [13, 1_051_204],
  ]);
});
