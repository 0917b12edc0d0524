// Real git merges two branches of a strict, signed and vendored project.
import path from "node:path";
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, onPath, requireTool, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

const ROUTES = { "*": ({ url }) => `export default ${JSON.stringify(url)};` };

/** A repository whose project lies in `folder`, and has no pin yet. */
async function repository(context, folder = ".") {
  requireTool(context, onPath("git"), "git is not installed");
  const project = createProject(null, { ".gitignore": "node_modules\n", "../gitconfig": "" });
  project.write(`${folder}/README.md`, "");
  const env = {
    PATH: [path.dirname(NODE), process.env.PATH].join(path.delimiter),
    GIT_CONFIG_GLOBAL: project.path("../gitconfig"),
    GIT_CONFIG_NOSYSTEM: "1",
    GIT_EDITOR: "true",
  };
  const run = (command, words, cwd = project.path(folder)) =>
    start(command, words, { cwd, env, input: "" }).done;
  const tryGit = (line) =>
    run("git", ["-c", "user.name=t", "-c", "user.email=t@example.com", ...line.split(" ")]);
  const tryExtmod = (line, cwd) => run(NODE, [BIN, ...line.split(" ")], cwd);
  const each =
    (attempt) =>
    async (...lines) => {
      let result;
      for (const line of lines) {
        result = await attempt(line);
        expect(result, `${line}: ${result.stderr}`).toMatchObject({ status: 0 });
      }
      return result.stdout;
    };
  const [git, extmod] = [each(tryGit), each(tryExtmod)];
  const file = (name) => `${folder}/${name}`;
  const edit = (change) => {
    const policy = JSON.parse(project.read(file(".extmod.json")));
    change(policy);
    project.write(file(".extmod.json"), policy);
  };
  await run("git", ["init", "-q", "-b", "main"], project.folder);
  await extmod("init", "keygen me", "policy add-signer me --key me.pub", "policy merge --install");
  edit((policy) => Object.assign(policy, { strict: true }));
  await git("add -A :/", "commit -qm start");

  /** Points a name at a URL, in place of any other, and commits that. */
  const add = async (name, url) => {
    edit((policy) => {
      const demand = { integrity: false, signers: ["me"], bundle: "pins.sigstore.json" };
      policy.policy.scopes[`${new URL(url).origin}/`] = demand;
      delete policy.policy.resources[policy.imports?.[name]];
      policy.imports = { ...policy.imports, [name]: url };
    });
    await extmod(`policy pin ${url}`, "vendor", "sign --pins --key me.key --out pins.sigstore.json");
    await git("add -A", `commit -qm ${name}`);
  };
  let clones = 0;
  /** What the names give in a fresh clone, which has no private key and may send no request. */
  const inClone = async (...names) => {
    const clone = `../clone${clones++}`;
    await run("git", ["clone", "-q", ".", clone], project.folder);
    project.write(
      `${clone}/${file("app.mjs")}`,
      `${names.map((name) => `import ${name} from "${name}";`).join("")}console.log(${names});`,
    );
    const cwd = project.path(`${clone}/${folder}`);
    expect(await tryExtmod("validate --max-warnings 0", cwd)).toMatchObject({ status: 0 });
    const { stdout, stderr } = await tryExtmod("run --cached-only app.mjs", cwd);
    return stdout.trim() || stderr;
  };
  return { project, git, tryGit, extmod, tryExtmod, add, inClone };
}

test("in a monorepo, a merge, a rebase and a cherry-pick end clean, and a fresh clone starts", async (context) => {
  const { project, git, extmod, add, inClone } = await repository(context, "apps/it's 100% web");
  const [one, two] = [await startOrigin(ROUTES), await startOrigin(ROUTES)];
  expect(await extmod("policy merge --install")).not.toContain("Wrote");
  expect(project.read(".git/config")).toContain("./node_modules/extmod/bin/extmod.js");
  await git("switch -qc other");
  await add("b", `${two.url}/b1.js`);
  await git("switch -q main");
  await add("a", `${one.url}/a1.js`);
  await git("merge other");
  expect(await inClone("a", "b")).toBe("/a1.js /b1.js");

  await git("switch -qc next");
  await add("a", `${one.url}/a2.js`);
  await add("c", `${two.url}/c1.js`);
  await git("switch -q main");
  await add("b", `${two.url}/b2.js`);
  await git("switch -qc picked", "cherry-pick next~1");
  expect(await inClone("a", "b")).toBe("/a2.js /b2.js");
  await git("rebase main next");
  expect(await inClone("a", "b", "c")).toBe("/a2.js /b2.js /c1.js");
});

test("a real conflict stops git, and a merge with no driver, or with no extmod, can be finished", async (context) => {
  const { project, git, tryGit, extmod, tryExtmod, add, inClone } = await repository(context);
  const origin = await startOrigin(ROUTES);
  for (const [branch, name, file] of [
    ["clash", "a", "other"],
    ["other", "b", "b"],
    ["work", "a", "a"],
  ]) {
    await git(`switch -qc ${branch} main`);
    await add(name, `${origin.url}/${file}.js`);
  }
  expect(await tryGit("merge clash")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('"a" in "imports"'),
  });
  expect(await git("diff --name-only --diff-filter=U")).toBe(".extmod.json\n");
  expect(await tryExtmod("policy merge")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("Keep one"),
  });
  expect(project.read(".extmod.json").match(/^<{7}/gm)).toHaveLength(1);

  await git("merge --abort");
  project.remove("node_modules/extmod");
  expect(await tryGit("merge other")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("extmod did not run"),
  });
  expect(project.read(".extmod.json")).toMatch(/<{7} ours.*b\.js/s);
  await extmod("policy merge");

  await git("merge --abort", "config --remove-section merge.extmod");
  await tryGit("merge other");
  const edited = `// mine\n${project.read(".extmod.json")}`;
  project.write(".extmod.json", edited);
  expect(await tryExtmod("policy merge")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("has been edited"),
  });
  expect(project.read(".extmod.json")).toBe(edited);
  await git("checkout --merge -- .extmod.json");
  expect(await extmod("policy merge")).toContain("Merged and staged .extmod.json");
  await git("commit -qm merged");
  expect(await inClone("a", "b")).toBe("/a.js /b.js");
  expect(await tryExtmod("policy merge")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("git lists no"),
  });
});
