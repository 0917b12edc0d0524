import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";

const crlf = (text) => text.replaceAll("\n", "\r\n");
const FORMS = {
  "a BOM": (text) => Buffer.from(`\ufeff${text}`),
  CRLF: (text) => Buffer.from(crlf(text)),
  "UTF-16LE, as PowerShell writes it": (text) => Buffer.from(`\ufeff${crlf(text)}`, "utf16le"),
  "UTF-16BE with no BOM": (text) => Buffer.from(text, "utf16le").swap16(),
};

test.for(Object.keys(FORMS))(
  "files saved with %s, in a folder with spaces and accents, work like clean ones",
  async (form) => {
    const origin = await startOrigin({ "/a.mjs": "export const ok = true;" });
    const url = `${origin.url}/a.mjs`;
    const project = createProject({}, {}, "Mes données (été) #1");
    const resave = (...files) => files.map((file) => project.write(file, FORMS[form](project.read(file))));
    await project.ok(
      "keygen clé",
      "policy add-signer me --key clé.pub",
      `policy add-scope ${origin.url} --signer me --bundle pins.json`,
      `policy pin ${url}`,
    );
    resave("clé.key", "clé.pub");
    await project.ok("sign --pins --key clé.key --out pins.json", `fetch --lock ${url}`);
    await project.import(url);
    const readers = ["ls", "validate --strict", "audit", "audit --json", "audit verify"];
    const outputs = () => Promise.all(readers.map((command) => project.ok(command)));
    const clean = await outputs();

    const policy = project.read(".extmod.json");
    resave(".extmod.json", "pins.json", "deno.lock", ...project.files(".extmod/audit"));
    expect(await outputs()).toEqual(clean);
    expect(await project.import(url, { flags: ["--strict", "--frozen", "--no-deprecation"] })).toEqual({
      ok: true,
    });
    // An edit and its undoing give back the same bytes.
    await project.ok(
      "policy add-scope https://cdn.example.com/",
      "config delete-remote https://cdn.example.com/",
    );
    expect(project.read(".extmod.json")).toBe(FORMS[form](policy).toString());
  },
);

test.for([
  [
    '{ "version": "1.0", /* why */ "aliases": {}, "policy": { "scopes": {}, "resources": {}, }, } // end',
    "is valid",
  ],
  ["{ “version”: 1 }", "straight double quotes"],
  ['{ "version": "1.0"\n  "aliases": {} }', ":2:3: error syntax: A comma is missing"],
  ["", "The file is empty"],
])("the policy %s gives: %s", async ([text, message]) => {
  expect((await createProject(null, { ".extmod.json": text }).extmod("validate")).stdout).toContain(message);
});

test("a policy in a legacy code page is refused by line, not misread", async () => {
  const text = '{ "version": "1.0",\n"aliases": { "caf\xe9": "x" } }';
  const result = await createProject(null, { ".extmod.json": Buffer.from(text, "latin1") }).extmod("ls");
  expect(result).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(".extmod.json:2: this line is not valid UTF-8"),
  });
});
