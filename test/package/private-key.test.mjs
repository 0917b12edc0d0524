import path from "node:path";
import { expect, test } from "vitest";
import { requirePosix, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

const manifest = (rest) => ({ name: "app", version: "1.0.0", ...rest });
const WORKSPACE = {
  "package.json": manifest({ name: "root", workspaces: ["packages/*"] }),
  "packages/app/package.json": manifest(),
};

async function run(cwd, command, ...args) {
  const { status, stdout, stderr } = await start(command, args, { cwd, input: "" }).done;
  expect(status, stderr).toBe(0);
  return stdout;
}

async function committed({ folder }) {
  await run(folder, "git", "init");
  await run(folder, "git", "add", ".");
  return (await run(folder, "git", "ls-files", "-z")).split("\0");
}

async function packed(folder) {
  const [{ files }] = JSON.parse(await run(folder, "npm", "pack", "--dry-run", "--json", "--offline"));
  return files.map((file) => file.path);
}

test.for([
  ["a bare package", {}],
  ["a .gitignore with CRLF and no last line end", { ".gitignore": "\ufeffdist\r\n.env", ".env": "" }],
  ["an .npmignore", { ".npmignore": "test\n.env", ".gitignore": ".env\n", ".env": "" }],
  ["rules that take keys in", { ".gitignore": "*.key\n!me.key\n", ".npmignore": "*\n!me.*\n" }],
  ['"files" with a star', { "package.json": manifest({ files: ["*"] }) }],
  ['"files" with a pattern', { "package.json": manifest({ files: ["me.*"] }) }],
  ['"files" with the public key', { "package.json": manifest({ files: ["me.pub"] }) }],
  ['a folder in "files"', { "package.json": manifest({ files: ["keys"] }), "keys/a": "" }, "keys/me"],
  ["a folder below an .npmignore", { ".npmignore": "test\n", "keys/a": "" }, "keys/me"],
  ["a folder with an .npmignore", { "keys/.npmignore": "" }, "keys/me"],
  [
    "a workspace",
    { ...WORKSPACE, ".gitignore": ".env\n", "packages/app/.env": "" },
    "packages/app/me",
    "packages/app",
  ],
  ["a name that looks like a pattern", {}, "#my [1] {a,b} +(clé)"],
  ['such a name and "files"', { "package.json": manifest({ files: ["*"] }) }, "my [1] {a,b}"],
])("with %s, git and npm take the public key alone", async ([, files, name = "me", root = "."], context) => {
  requirePosix(context, "npm as a program");
  const project = createProject(null, { "package.json": manifest(), ...files });
  project.remove("node_modules");
  expect(await project.extmod(["keygen", name])).toMatchObject({ status: 0, stderr: "" });
  for (const taken of [await committed(project), await packed(project.path(root))]) {
    const sensitive = taken
      .map((file) => path.basename(file))
      .filter((file) => /\.(?:key|pub|env)$/.test(file));
    expect(sensitive).toEqual([`${path.basename(name)}.pub`]);
  }
});

test("a key that replaces a committed one gets a warning, whose fix works", async () => {
  const project = createProject(null, { "me.key": "old" });
  await committed(project);
  project.remove("me.key");
  const { stderr } = await project.extmod("keygen me");
  expect(stderr).toContain(
    "git can still take me.key: it tracks a file of that name. Run git rm --cached me.key",
  );
  await run(
    project.folder,
    "git",
    "-c",
    "user.name=a",
    "-c",
    "user.email=a@example.com",
    "commit",
    "-m",
    "old",
  );
  await run(project.folder, "git", "rm", "--cached", "me.key");
  expect(await committed(project)).not.toContain("me.key");
});
