// The vendor manifest, and the attributes that name the driver.
import { expect, test } from "vitest";
import { openPolicy } from "../../../../src/policy/open.ts";
import { writeMergeAttributes } from "../../../../src/review/merge/install.ts";
import { createLab, O, SIGNERS } from "../../../helpers/lab.mjs";
import { mergeIn } from "../../../helpers/merge.mjs";

const MANIFEST = "vendor/extmod/.manifest.json";
const manifestOf = (files) => ({
  version: 1,
  files: Object.fromEntries(
    Object.entries(files).map(([name, integrity]) => [`x/${name}.js`, { url: name, integrity }]),
  ),
});

test("a manifest takes each side's new, changed and dropped files, and stops at two hashes", async () => {
  const merge = (...versions) => mergeIn(createLab(), versions.map(manifestOf), MANIFEST);
  const { passed, text } = await merge({ a: "1", b: "1" }, { b: "1", d: "1" }, { a: "1", b: "2", c: "1" });
  expect([passed, text]).toEqual([
    true,
    `${JSON.stringify(manifestOf({ b: "2", c: "1", d: "1" }), null, 2)}\n`,
  ]);
  expect(await merge({}, { a: "1" }, { a: "2" })).toMatchObject({
    passed: false,
    text: expect.stringContaining("<<<<<<< ours"),
    said: expect.stringMatching(/x\/a\.js.*extmod vendor/),
  });
});

test("vendor repairs a manifest with conflict markers, and drops the files of both sides that are not pinned", async () => {
  const lab = createLab({}, { "/kept.js": "1;" }, { "outside.js": "mine" });
  await lab.ok("pin", [`${O}/kept.js`]);
  await lab.ok("vendor");
  const [clean, files] = [lab.read(MANIFEST), lab.files("vendor")];
  const entry = (name) => `    "${name}": {\n      "url": "u",\n`;
  const conflict = `<<<<<<< HEAD\n${entry("x/ours.js")}=======\n${entry("x/theirs.js")}${entry("../../outside.js")}>>>>>>> b\n`;
  lab.write(MANIFEST, clean.replace('"files": {\n', `$&${conflict}`));
  for (const name of ["ours", "theirs"]) lab.write(`vendor/extmod/x/${name}.js`, "");
  expect((await lab.validate()).map(({ message }) => message).join()).toMatch(
    /conflict markers.*extmod vendor/,
  );
  await lab.ok("vendor");
  expect([lab.read(MANIFEST), lab.files("vendor"), lab.read("outside.js")]).toEqual([clean, files, "mine"]);
});

test("the attributes are added once, below what is there, and a file that git cannot read is left alone", () => {
  const scopes = {
    [O]: { signers: ["me"], bundle: "my [sigs].json" },
    [`${O}/x`]: { bundle: "../out.json" },
  };
  const lab = createLab(
    { signers: SIGNERS, scopes, baseline: "rules.json" },
    {},
    { "rules.json": { version: "1.0" } },
  );
  const write = () => writeMergeAttributes(openPolicy(lab.setup().policy));
  lab.write(".gitattributes", "* text=auto\r\n/.extmod.json   merge=extmod");
  expect([write(), write()]).toEqual([[lab.path(".gitattributes")], []]);
  expect(lab.read(".gitattributes").split("\r\n")).toEqual([
    "* text=auto",
    "/.extmod.json   merge=extmod",
    "/pins.sigstore.json merge=extmod",
    "/my?\\[sigs].json merge=extmod",
    "/rules.json merge=extmod",
    "",
  ]);
  lab.write(".gitattributes", Buffer.from("\ufeff* text", "utf16le"));
  expect(write).toThrow("UTF-16");
});
