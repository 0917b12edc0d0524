import { expect, test } from "vitest";
import { createLab, O } from "../../../helpers/lab.mjs";

async function messagesFor(code, name = "a.js") {
  const lab = createLab({}, { [`/${name}`]: `export {};\n${code}` });
  await lab.ok("pin", [`${O}/${name}`]);
  return lab.messages;
}

test.for([
  ["const os = Deno.build.os;", "Deno.build"],
  ["export const read = (name) => Bun.file(name);", "Bun.file"],
  ["const { env } = Deno;", "Deno"],
  ["if (Math.random()) Deno.exit();", "Deno.exit"],
  ['if (typeof Deno === "object") Deno.cwd(); Deno.args;', "Deno.args"],
  ["const os: string = Deno.build.os;", "Deno.build", "a.ts"],
])("pin notes %s", async ([code, use, name = "a.js"]) => {
  expect(await messagesFor(code, name)).toEqual([
    expect.stringContaining(`${name}:2 uses ${use}, which Node`),
  ]);
});

test.for([
  'const os = typeof Deno === "undefined" ? "" : Deno.build.os;',
  'const t=typeof Deno<"u";t&&Deno.cwd();',
  'function f() { if (!("Bun" in globalThis)) return; Bun.gc(); }',
  "globalThis.Deno?.build; const { Deno } = globalThis; Deno.build;",
  "try { Deno.build; } catch {}",
  '// Deno.build\n"Deno.build";',
])("pin says nothing of %s", async (code) => {
  expect(await messagesFor(code)).toEqual([]);
});
