import path from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "../helpers/folder.mjs";
import { createProject } from "../helpers/project.mjs";

test.for([
  [
    {
      "gate/a.ts": 'import { b } from "../policy/b.js";',
      "policy/b.ts": 'import "./c.js";',
      "policy/c.ts": "",
    },
    "",
  ],
  [
    { "policy/a.ts": 'import type { B } from "../gate/b.js";', "gate/b.ts": "" },
    "policy/a.ts imports gate/b.ts, which is not below it",
  ],
  [
    { "sources/a.ts": 'require("../fetcher/b.js");', "fetcher/b.ts": "" },
    "sources/a.ts imports fetcher/b.ts",
  ],
  [
    { "gate/a.ts": 'export * from "./b.js";', "gate/b.ts": 'type A = typeof import("./a.js");' },
    "Import cycle: gate/a.ts -> gate/b.ts -> gate/a.ts",
  ],
  [
    {
      "core/a.ts":
        'import type { Stats } from "node:fs"; export const at = (s: Stats) => new Date(s.mtimeMs);',
    },
    "",
  ],
  [{ "core/a.ts": 'export { readFileSync } from "node:fs";' }, "core/a.ts uses node:fs"],
  [{ "core/a.ts": 'export const get = () => require("undici");' }, "core/a.ts uses undici"],
  [{ "core/a.ts": "export const get = (name: string) => import(name);" }, "core/a.ts uses a computed import"],
  [{ "core/a.ts": 'export { createRequire } from "node:module";' }, "core/a.ts uses node:module"],
  [{ "core/a.ts": "export const now = Date.now();" }, "core/a.ts uses Date"],
  [{ "core/a.ts": "export const now = new Date();" }, "core/a.ts uses Date"],
  [{ "core/a.ts": "export const now = process.hrtime();" }, "core/a.ts uses process"],
  [{ "core/a.ts": "export const get = globalThis.fetch;" }, "core/a.ts uses globalThis"],
  [
    { "core/a.ts": 'export * from "../common/b.js";', "common/b.ts": "export const get = () => fetch('/');" },
    "core/a.ts -> common/b.ts uses fetch",
  ],
  [{ "new/a.ts": "" }, "new/a.ts is in no layer"],
])(
  "the linter refuses a cycle, an import that does not point down, and I/O in the core (%#)",
  async ([files, flaw]) => {
    const project = createProject(
      null,
      Object.fromEntries(Object.entries(files).map(([file, text]) => [`src/${file}`, text])),
    );
    expect(await project.node([path.join(CHECKOUT, "scripts/check-imports.mjs")])).toMatchObject({
      status: flaw ? 1 : 0,
      stderr: expect.stringContaining(flaw),
    });
  },
);
