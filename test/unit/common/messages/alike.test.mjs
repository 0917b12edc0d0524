import { expect, test } from "vitest";
import { groupAlike } from "../../../../src/common/messages/alike.ts";
import { FINDING_FORMATS } from "../../../../src/review/validate/formats.ts";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";

const NAMES = Array.from({ length: 30 }, (_, index) => `/lib/${index}/m.mjs`);

function graphLab(body) {
  const index = NAMES.map((name) => `import "${name}";`).join("\n");
  return createLab({}, { "/index.mjs": index, "*": body }, { "app.mjs": `import "${O}/index.mjs";` });
}

test.for([
  ["https://a.test/x.js is sha384-AA", "https://a.test/lib/y.js?v=1 is sha384-B/B=", 1],
  ["vendor/a.js is missing", "vendor\\b\\c.js is missing", 1],
  ["https://a.test/x.js:1: on line 1", "https://a.test/y.js:20: on line 20", 1],
  ["https://a.test/x.js is denied", "https://b.test/x.js is denied", 2],
  ["https://a.test/x.js gave 404", "https://a.test/y.js gave 500", 2],
  ['https://a.test/x.js imports "fs"', 'https://a.test/y.js imports "os"', 2],
  ['it imports "@a/b"', 'it imports "@c/d"', 2],
  ['it imports "node:fs/promises"', 'it imports "node:dns/promises"', 2],
])("%s and %s make %i", ([first, second, groups]) => {
  expect(groupAlike([first, second], (message) => message)).toHaveLength(groups);
});

test("validate says one error of many pins once as text, and counts and lists each for machines", async () => {
  const lab = graphLab(BODY);
  await lab.ok("pin", [`${O}/index.mjs`]);
  const findings = await lab.validate({ strict: true, entries: ["app.mjs"] });
  const lines = FINDING_FORMATS.text(findings).split("\n");
  expect(lines).toEqual([
    expect.stringContaining(`add-scope ${O}/ --require-pin --signer`),
    "  The same for 31 others:",
    ...Array(3).fill(expect.stringMatching(/^ {4}\S+:\d+:\d+: https:\S+m\.mjs$/)),
    "    … and 28 more",
    "32 errors, 0 warnings.",
  ]);
  expect(JSON.parse(FINDING_FORMATS.json(findings, false)).findings).toHaveLength(32);
  expect(FINDING_FORMATS.github(findings).match(/^::error/gm)).toHaveLength(32);
});

test("pin and fetch say a warning or a fault of many modules once, except in a JSON log", async () => {
  const lab = graphLab("import(name);");
  await lab.ok("pin", [`${O}/index.mjs`]);
  expect(lab.messages.splice(0)).toEqual([
    expect.stringMatching(/computed import.*same for 29 others:\n +\S+\/1\/m.mjs:1\n/s),
  ]);
  lab.remove(".extmod");
  lab.routes["*"] = BODY;
  await lab.command("fetch");
  expect(lab.messages.splice(0)).toEqual([expect.stringMatching(/^INTEGRITY_MISMATCH.*same for 29 others/s)]);
  await lab.command("fetch", [], {}, { logOutput: "json" });
  expect([lab.messages.length, lab.messages.at(-1)]).toEqual([21, "… and 10 more."]);
});
