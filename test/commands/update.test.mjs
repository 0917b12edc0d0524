import { describe, expect, test } from "vitest";
import { redirect, sri, startOrigin } from "../helpers/origin.mjs";
import { BIN, NODE, onPath, requireTool, start } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const pinnedPaths = (project, origin) =>
  Object.keys(project.policy.policy.resources).map((url) => url.replace(origin.url, ""));

describe("update", () => {
  async function changedGraph() {
    const other = await startOrigin({ "/x.mjs": "export {};" });
    const origin = await startOrigin({
      "/a.mjs": "import './old.mjs';\nimport './same.mjs';\nimport 'node:os';\nexport default 1;\n",
      "/old.mjs": "export {};",
      "/same.mjs": "export {};",
    });
    const project = createProject(
      { scopes: { [other.url]: { integrity: false } } },
      { "node_modules/tiny/index.js": "" },
    );
    await project.ok(`policy pin ${origin.url}/a.mjs`);
    Object.assign(origin.routes, {
      "/a.mjs":
        "import './new.mjs';\nimport './same.mjs';\nimport 'node:os';\nexport default 2; // \u001b[2J\n",
      "/new.mjs": `import "node:child_process"; import "tiny"; import "${other.url}/x.mjs";`,
      "/old.mjs": { status: 404 },
    });
    return { origin, other, project };
  }

  test("shows the diff, the modules and the new reach, and writes only with --yes", async () => {
    const { origin, other, project } = await changedGraph();
    const before = project.read(".extmod.json");
    const { status, stdout, stderr } = await project.extmod("policy update");
    expect([status, project.read(".extmod.json")]).toEqual([1, before]);
    expect(stderr).toContain("--yes");
    expect(stdout).toContain("-export default 1;\n+export default 2; // \\u001b[2J");
    expect(stdout).toMatch(/new built-in +node:child_process .*\n +new package +tiny .*\n +new origin/);
    expect(JSON.parse((await project.extmod("policy update --check --json")).stdout)).toMatchObject({
      reach: [{ name: "node:child_process" }, { name: "tiny" }, { name: other.url }],
      changed: [{ url: `${origin.url}/a.mjs` }],
      added: [{ url: `${origin.url}/new.mjs` }, { url: `${other.url}/x.mjs` }],
      removed: [`${origin.url}/old.mjs`],
    });
    expect((await project.extmod("policy update --check --yes")).status).toBe(1);
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 1 });

    await project.ok("policy update --yes", "policy update --check");
    expect(project.policy.policy.resources[`${origin.url}/a.mjs`].dependencies).toEqual({
      "./new.mjs": true,
      "./same.mjs": true,
      "node:os": true,
    });
    expect(pinnedPaths(project, origin)).not.toContain("/old.mjs");
    expect(await project.import(`${origin.url}/a.mjs`, { flags: ["--cached-only"] })).toEqual({ default: 2 });
  });

  test("asks on a terminal", async (context) => {
    requireTool(
      context,
      process.platform === "linux" && onPath("script"),
      "the terminal tests need script(1) from util-linux",
    );
    const { project } = await changedGraph();
    for (const [answer, status] of [
      ["n", 1],
      ["y", 0],
    ]) {
      const before = project.read(".extmod.json");
      const terminal = start("script", ["-qec", `'${NODE}' '${BIN}' policy update`, "/dev/null"], {
        cwd: project.folder,
      });
      await terminal.until(/\[y\/N\]/);
      terminal.child.stdin.write(`${answer}\r`);
      expect([(await terminal.done).status, project.read(".extmod.json") === before]).toEqual([
        status,
        answer === "n",
      ]);
    }
  });

  test("an origin that the policy does not allow is shown, never visited, and stops the update", async () => {
    const { other, project } = await changedGraph();
    await project.ok(`config delete-remote ${other.url}`);
    const before = project.read(".extmod.json");
    expect(await project.extmod("policy update --yes")).toMatchObject({
      status: 1,
      stdout: expect.stringContaining(other.url),
      stderr: expect.stringContaining("add-scope"),
    });
    expect([other.requests, project.read(".extmod.json")]).toEqual([[], before]);
  });

  test("a moved redirect compares the old version with the new, and says that the pins need signing", async () => {
    const version = (n) => ({
      [`/${n}/a.mjs`]: "import 'node:os'; export { default } from './b.mjs';",
      [`/${n}/b.mjs`]: `export default ${n};\n`,
    });
    const origin = await startOrigin({ "/latest": redirect("/1/a.mjs"), ...version(1), ...version(2) });
    const project = createProject();
    await project.ok(
      "keygen me",
      "policy add-signer me --key me.pub",
      `policy add-scope ${origin.url} --signer me --bundle pins.json`,
      `policy pin ${origin.url}/latest`,
    );
    origin.routes["/latest"] = redirect("/2/a.mjs");
    const output = await project.ok(`policy update ${origin.url}/latest --yes`);
    for (const part of [
      "-export default 1;\n+export default 2;",
      "no new built-in",
      "extmod sign --pins --key KEY --out pins.json",
    ])
      expect(output).toContain(part);
    expect(pinnedPaths(project, origin)).toEqual(["/2/a.mjs", "/2/b.mjs", "/latest"]);
  });

  test("a pin that the project imports itself stays, and a scope's refusal of dependencies holds", async () => {
    const origin = await startOrigin({
      "/a.mjs": "import './b.mjs';",
      "/b.mjs": BODY,
      "/closed/c.mjs": BODY,
    });
    const app = ["a.mjs", "b.mjs", "closed/c.mjs"].map((name) => `import "${origin.url}/${name}";`).join("");
    const project = projectFor(
      origin,
      { "app.mjs": app },
      { scopes: { [`${origin.url}/closed/`]: { dependencies: false } } },
    );
    await project.ok("policy pin app.mjs");
    origin.routes["/a.mjs"] = BODY;
    await project.ok("policy update --yes");
    expect(pinnedPaths(project, origin)).toContain("/b.mjs");
    origin.routes["/closed/c.mjs"] = "import 'node:fs';";
    expect(await project.extmod("policy update --yes")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("DEPENDENCY_DENIED"),
    });
  });

  test("new reach includes getBuiltinModule, and a redirect that moves to a module that is pinned already", async () => {
    const origin = await startOrigin({
      "/latest": redirect("/1.mjs"),
      "/1.mjs": BODY,
      "/2.mjs": "import 'node:net';",
      "/a.mjs": BODY,
    });
    const project = createProject();
    await project.ok(`policy pin ${origin.url}/latest ${origin.url}/2.mjs ${origin.url}/a.mjs`);
    Object.assign(origin.routes, {
      "/latest": redirect("/2.mjs"),
      "/a.mjs": "process.getBuiltinModule('child_process');",
    });
    expect(JSON.parse(await project.ok("policy update --yes --json")).reach.map(({ name }) => name)).toEqual([
      "node:child_process",
      "node:net",
    ]);
    await project.ok("policy update --check");
  });

  test("a named URL moves alone, a live import stays live, and a refusal in a map still holds", async () => {
    const a = "import './live.mjs';";
    const origin = await startOrigin({ "/a.mjs": a, "/b.mjs": BODY, "/live.mjs": BODY });
    const resources = {
      [`${origin.url}/a.mjs`]: { integrity: sri(a), dependencies: { "./live.mjs": true, fs: false } },
      [`${origin.url}/b.mjs`]: { integrity: sri(BODY) },
    };
    const project = projectFor(origin, {}, { resources });
    Object.assign(origin.routes, { "/a.mjs": `${a} // 2`, "/b.mjs": "// 2" });
    await project.ok(`policy update ${origin.url}/a.mjs --yes`);
    resources[`${origin.url}/a.mjs`].integrity = sri(`${a} // 2`);
    expect(project.policy.policy.resources).toEqual(resources);
    origin.routes["/a.mjs"] = "import 'node:fs';";
    expect(await project.extmod(`policy update ${origin.url}/a.mjs --yes`)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("DEPENDENCY_DENIED"),
    });
  });
});
