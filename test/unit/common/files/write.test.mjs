import * as fs from "node:fs";
import { beforeEach, expect, test, vi } from "vitest";
import { RunFiles } from "../../../../src/audit/run-files.ts";
import { AuditWriter } from "../../../../src/audit/writer.ts";
import { editFile } from "../../../../src/common/files/edit-file.ts";
import { removeFile, writeAtomically } from "../../../../src/common/files/write.ts";
import { clearStore } from "../../../../src/store/clear.ts";
import { pretendPlatform, systemError } from "../../../helpers/platform.mjs";
import { createProject } from "../../../helpers/project.mjs";

vi.mock("node:fs", async (original) => {
  const real = await original();
  const names = ["ftruncateSync", "renameSync", "unlinkSync", "writeFileSync", "writeSync"];
  return { ...real, ...Object.fromEntries(names.map((name) => [name, vi.fn(real[name])])) };
});

let project;
beforeEach(() => {
  vi.resetAllMocks();
  vi.spyOn(Atomics, "wait").mockReturnValue("timed-out");
  project = createProject(null, { "d/a": "old" });
});

function refuse(call, code, times = 100) {
  for (let count = 0; count < times; count++)
    call.mockImplementationOnce(() => {
      throw systemError(code);
    });
}

const edit = () => editFile(project.path("d/a"), () => Buffer.from("new"));
const state = () => [project.read("d/a"), fs.readdirSync(project.path("d"))];

test.for(["EPERM", "EACCES", "EBUSY"])("on Windows a rename outlasts a passing %s", (code) => {
  pretendPlatform("win32");
  refuse(fs.renameSync, code, 3);
  writeAtomically(project.path("d/a"), "new");
  expect(state()).toEqual(["new", ["a"]]);
});

test.for([
  ["win32", "EPERM", 11],
  ["win32", "ENOSPC", 1],
  ["darwin", "EPERM", 1],
])(
  "on %s a rename that keeps giving %s is tried %i times, and changes nothing",
  ([platform, code, tries]) => {
    pretendPlatform(platform);
    refuse(fs.renameSync, code);
    expect(edit).toThrow(new RegExp(`${code}.*It is unchanged`));
    expect(fs.renameSync).toHaveBeenCalledTimes(tries);
    expect(state()).toEqual(["old", ["a"]]);
  },
);

test("a temporary file that cannot be removed does not hide why the write failed", () => {
  refuse(fs.renameSync, "ENOSPC");
  refuse(fs.unlinkSync, "EBUSY");
  expect(() => writeAtomically(project.path("d/a"), "new")).toThrow("ENOSPC");
});

test("on Windows an edit waits for a lock whose removal is pending, and for its own to be let go", () => {
  pretendPlatform("win32");
  refuse(fs.writeFileSync, "EPERM", 3);
  refuse(fs.unlinkSync, "EBUSY", 3);
  edit();
  expect(state()).toEqual(["new", ["a"]]);
});

test("on Windows a folder that takes no lock is reported as that, and not as another process", () => {
  pretendPlatform("win32");
  refuse(fs.writeFileSync, "EPERM");
  expect(edit).toThrow(/EPERM.*It is unchanged/);
});

test("an edit that was made is not called unchanged because its lock stays", () => {
  refuse(fs.unlinkSync, "EBUSY");
  edit();
  expect(state()).toEqual(["new", ["a", "a.editing"]]);
});

test("a removal minds a file that stays, and not one that is gone", () => {
  expect(() => removeFile(project.path("absent"))).not.toThrow();
  refuse(fs.unlinkSync, "EPERM");
  expect(() => removeFile(project.path("d/a"))).toThrow("EPERM");
});

test("on Windows a bundle that is being served is cleared once it is let go", () => {
  project.write(`d/${"0".repeat(32)}.js`, "");
  pretendPlatform("win32");
  refuse(fs.unlinkSync, "EBUSY", 3);
  clearStore({ storeDir: project.path("store"), bundleDir: project.path("d") });
  expect([state(), fs.unlinkSync.mock.calls.length]).toEqual([["old", ["a"]], 4]);
});

test("on Windows half a batch is taken out of the audit log, though its descriptor only appends", async () => {
  const { writeSync } = await vi.importActual("node:fs");
  const folder = project.path(".extmod/audit");
  const [writer, files] = [new AuditWriter(), new RunFiles(folder, "run", 1e6)];
  const write = (url) =>
    writer.write([{ decision: "allow", reason: "pinned", url }], {}, (text) => files.append(text));
  write("first");
  pretendPlatform("win32");
  refuse(fs.ftruncateSync, "EPERM");
  fs.writeSync.mockImplementationOnce((descriptor, bytes) => writeSync(descriptor, bytes, 0, 10));
  refuse(fs.writeSync, "ENOSPC", 1);
  expect(() => write("torn")).toThrow("ENOSPC");
  write("last");
  expect(project.records).toMatchObject([{ url: "first" }, { url: "last", seq: 2, lost: 1 }]);
});
