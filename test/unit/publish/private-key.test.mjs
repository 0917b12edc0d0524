import { readFileSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { createLab } from "../../helpers/lab.mjs";
import { requirePosix } from "../../helpers/process.mjs";

async function keygen(files, name = "me") {
  const lab = createLab({}, {}, files);
  return { lab, output: await lab.ok("keygen", [lab.path(name)]) };
}

test.for([
  ["", "/me.key\n"],
  ["dist\n", "/me.key\n"],
  ["dist", "\n/me.key\n"],
  ["dist\r\n.env", "\r\n/me.key\r\n"],
  ["\xef\xbb\xbfdist\r\n", "/me.key\r\n"],
  ["# caf\xe9\n", "/me.key\n"],
  ["/me.key\r\ndist\r\n", ""],
  ["/me.key\n!*.key\n", "/me.key\n"],
])("an ignore file of %j keeps each byte, and gains %j", async ([before, added]) => {
  const bytes = Buffer.from(before, "latin1");
  const { lab, output } = await keygen({ ".gitignore": bytes, ".npmignore": bytes });
  for (const file of [".gitignore", ".npmignore"])
    expect(readFileSync(lab.path(file), "latin1")).toBe(before + added);
  expect([output.length, lab.messages]).toEqual([added ? 2 : 1, []]);
});

test("it makes a .gitignore beside the key, and never an .npmignore", async () => {
  const { lab } = await keygen({ "keys/README": "", "package.json": {} }, "keys/me");
  expect(lab.files("").filter((file) => file.endsWith("ignore"))).toEqual(["keys/.gitignore"]);
});

test.for([
  [["dist", "*.js", "**/*.d.ts", "keys/*.key", "!*.key"], false],
  [["*"], true],
  [["./"], true],
  [["**/*.KEY"], true],
  [["me.{pub,key}"], true],
  [["{dist/*,*.key}"], true],
])('"files": %j is changed: %s', async ([files, isChanged]) => {
  const manifest = (list) =>
    `\ufeff{\r\n\t"files": [${list.map((entry) => `"${entry}"`).join(", ")}],\r\n\t"n": 1.0\r\n}`;
  const { lab } = await keygen({ "package.json": manifest(files) });
  expect(lab.read("package.json")).toBe(manifest(isChanged ? [...files, "!me.key"] : files));
});

test('it warns of a key that "files" names', async () => {
  const { lab } = await keygen(
    { "package.json": { files: ["./keys/me.key"] }, "keys/README": "" },
    "keys/me",
  );
  expect(lab.messages).toEqual([expect.stringMatching(/^npm can still take .*me\.key: "files" in/)]);
});

test("an ignore file in UTF-16 is left as it is, with a warning", async () => {
  const bytes = Buffer.from("\ufeffdist\r\n", "utf16le");
  const { lab } = await keygen({ ".gitignore": bytes });
  expect(readFileSync(lab.path(".gitignore"))).toEqual(bytes);
  expect(lab.messages).toEqual([
    expect.stringMatching(/^git and npm can still take .*UTF-16.*add \/me\.key/),
  ]);
});

test("so is one that is a link", async (context) => {
  requirePosix(context, "symbolic links");
  const lab = createLab({}, {}, { shared: "dist\n" });
  symlinkSync("shared", lab.path(".gitignore"));
  await lab.ok("keygen", [lab.path("me")]);
  expect([lab.read("shared"), lab.messages]).toEqual(["dist\n", [expect.stringContaining("it is a link")]]);
});
