import { readdirSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { sri } from "../helpers/origin.mjs";
import { CHECKOUT } from "../helpers/process.mjs";
import { createProject, OPEN } from "../helpers/project.mjs";

const UI = "https://cdn.example.com/ui/";

describe("init", () => {
  test("allows nothing remote, and never overwrites", async () => {
    const project = createProject(null);
    await project.ok("init", "validate --max-warnings 0");
    expect(await project.codeOf(`${UI}a.mjs`)).toBe("NOT_ALLOWED");
    await project.ok(`config add-remote ${UI}`);
    const before = project.read(".extmod.json");
    expect((await project.extmod("init --template pinned-cdn")).status).toBe(1);
    expect(project.read(".extmod.json")).toBe(before);
    expect(await createProject(null).extmod("init --template ../package")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("pinned-cdn"),
    });
  });

  test.for(readdirSync(path.join(CHECKOUT, "policies")).map((file) => path.basename(file, ".json")))(
    "the template %s is valid once its key is there",
    async (name) => {
      const project = createProject(null);
      const file = name === "baseline" ? "baseline.json" : ".extmod.json";
      await project.ok(`init --template ${name}`);
      for (const { publicKey } of Object.values(JSON.parse(project.read(file)).signers ?? {}))
        if (publicKey) await project.ok(`keygen ${path.basename(publicKey, ".pub")}`);
      expect(JSON.parse(await project.ok(`validate --json -p ${file}`)).errors).toBe(0);
    },
  );
});

describe("config", () => {
  test("add-remote tells resources from scopes, and needs -f to replace", async () => {
    const project = createProject();
    await project.ok(
      `config add-remote ${UI}z.mjs`,
      "config add-remote https://esm.sh/lodash@4.17.21 -a lodash",
      `config add-remote ${UI}a.json?v=1`,
    );
    expect(project.policy).toMatchObject({
      aliases: { lodash: "https://esm.sh/lodash@4.17.21" },
      policy: { scopes: { "https://esm.sh/lodash@4.17.21": OPEN } },
    });
    expect(Object.entries(project.policy.policy.resources)).toEqual([
      [`${UI}a.json?v=1`, OPEN],
      [`${UI}z.mjs`, OPEN],
    ]);
    for (const command of [
      "config add-remote HTTPS://CDN.example.com:443/ui/z.mjs",
      `config add-remote ${UI} -a lodash`,
    ]) {
      expect(await project.extmod(command)).toMatchObject({
        status: 1,
        stderr: expect.stringContaining("-f"),
      });
      await project.ok(`${command} -f`);
    }
    expect(await project.ok("ls")).toMatch(/scope +https:\/\/cdn.example.com\/ui\/ +lodash +any +any/);
    expect(JSON.parse(await project.ok("ls --json"))).toEqual(project.policy);
  });

  test("update-remote and delete-remote take a URL or an alias, and keep aliases in step", async () => {
    const entry = { integrity: false, dependencies: { react: true } };
    const project = createProject({
      aliases: { ui: UI },
      scopes: { [UI]: entry },
      resources: { [`${UI}v2/a.mjs`]: { integrity: sri("a") } },
    });
    await project.ok(`config update-remote ui ${UI}v2/`);
    expect([project.policy.aliases, project.policy.policy.scopes]).toEqual([
      { ui: `${UI}v2/` },
      { [`${UI}v2/`]: entry },
    ]);
    expect(await project.extmod("config delete-remote iu")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Did you mean "ui"'),
    });
    await project.ok(`config delete-remote ${UI}v2`);
    expect(project.policy).toEqual({ version: "1.0", aliases: {}, policy: { scopes: {}, resources: {} } });
  });

  test.for([
    "config add-remote cdn.example.com",
    "config add-remote https://me:s3cr3t@cdn.example.com/",
    "policy add-scope https://a.example.com/?q",
    "policy pin",
    "nonsense",
    "ls --nonsense",
    "ls extra",
    "config",
    "policy unpin",
    `policy add-scope ${UI}*`,
    "policy explain cdn.example.com/a.mjs",
    `validate ${UI}a.mjs`,
    "audit --json verify",
    "audit --code NOPE",
    "audit prune --older-than 6M",
    "policy add-signer ci --identity *@* --issuer https://a.example.com",
  ])("%s is wrong usage", async (command) => {
    const result = await createProject().extmod(command);
    expect(result).toMatchObject({ status: 2, stdout: "" });
    expect(result.stderr).not.toMatch(/s3cr3t|\n +at /);
  });
});

describe("edits", () => {
  test("keep the file's indentation, line ends and comments", async () => {
    const lines = [
      "// Reviewed weekly.",
      "{",
      '\t"version": "1.0",',
      '\t"aliases": {},',
      '\t"policy": {',
      '\t\t"scopes": {',
      "\t\t\t// The vendor.",
      '\t\t\t"https://z.example.com/": { "deny": true },',
      "\t\t},",
      '\t\t"resources": {}',
      "\t}",
      "}",
      "",
    ];
    const project = createProject(null, { ".extmod.json": lines.join("\r\n") });
    await project.ok(`policy add-scope ${UI} --require-pin`);
    const added = [
      `\t\t\t"${UI}": {`,
      '\t\t\t\t"integrity": false,',
      '\t\t\t\t"dependencies": true',
      "\t\t\t},",
    ];
    expect(project.read(".extmod.json")).toBe(
      [...lines.slice(0, 6), ...added, lines[6], lines[7].slice(0, -1), ...lines.slice(8)].join("\r\n"),
    );
  });

  test("that tighten a scope loosen nothing else", async () => {
    const dependencies = { react: true };
    const project = createProject({ scopes: { [UI]: { integrity: false, dependencies } } });
    await project.ok("keygen me", "policy add-signer me --key me.pub");
    for (const flags of [`${UI} --signer me -f`, `${UI} --require-pin -f`, `${UI}child/ --signer me`]) {
      expect(await project.extmod(`policy add-scope ${flags}`)).toMatchObject({ status: 0, stderr: "" });
    }
    expect(project.policy.policy.scopes).toEqual({
      [UI]: { integrity: false, dependencies, signers: ["me"] },
      [`${UI}child/`]: { integrity: false, signers: ["me"] },
    });
  });

  test.for([
    [`policy add-scope ${UI} -f`, { [UI]: { deny: true } }, "is no longer denied"],
    [`config add-remote ${UI}a.mjs`, { [UI]: { integrity: false } }, "takes any content"],
    ["policy add-scope https://cdn.example.com/", { [UI]: { integrity: true } }, `${UI} may import anything`],
    [
      `config delete-remote ${UI}`,
      { "https://cdn.example.com/": OPEN, [UI]: { signers: ["me"] } },
      "no longer needs a signature",
    ],
    ["policy import manifest.json", { [UI]: { integrity: true } }, `${UI} may import anything`],
    [`config add-remote ${UI}a.mjs`, { [UI]: { deny: true } }, "Nothing loads there"],
  ])("say what they widen, or that they are void: %s", async ([command, scopes, warning]) => {
    const project = createProject(
      { signers: { me: { publicKey: "me.pub" } }, scopes },
      { "manifest.json": { scopes: { "https://cdn.example.com/": OPEN } } },
    );
    expect(await project.extmod(command)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining(warning),
    });
  });

  test("that move a scope leave no pin behind without its signers", async () => {
    const project = createProject({
      signers: { me: { publicKey: "me.pub" } },
      scopes: { [UI]: { signers: ["me"] } },
      resources: { [`${UI}a.mjs`]: { integrity: sri("a") } },
    });
    expect(await project.ok(`config update-remote ${UI} https://new.example.com/`)).toContain(
      "dropped 1 pin",
    );
    expect(project.policy.policy.resources).toEqual({});
  });

  test("name the path that cannot be written, in JSON too when that is asked for", async () => {
    const project = createProject();
    expect((await project.extmod("audit --html absent/a.html")).stderr).toContain(
      "Cannot use absent/a.html: a folder on the way",
    );
    expect(JSON.parse((await project.extmod("validate absent.mjs --json")).stdout).error).toContain(
      "absent.mjs",
    );
  });

  test("twelve at once lose nothing", async () => {
    const project = createProject();
    const urls = Array.from(
      { length: 12 },
      (_, index) => `https://cdn${String(index).padStart(2, "0")}.example.com/`,
    );
    await Promise.all(urls.map((url) => project.ok(`policy add-scope ${url}`)));
    expect(Object.keys(project.policy.policy.scopes)).toEqual(urls);
    expect(readdirSync(project.folder).sort()).toEqual([".extmod.json", "node_modules"]);
  });

  test("a bad policy gets every error at once, is never rewritten, and runs nothing", async () => {
    const text = `{
  "version": "1.0",
  "aliases": {},
  "stirct": true,
  "policy": {
    "scopes": { "${UI}": { "integrity": true, "integrity": false, "signers": ["nobody"] } },
    "resources": { "${UI}a.mjs": { "integrity": "md5-abc", "dependencies": 3 } }
  }
}`;
    const project = createProject(null, { ".extmod.json": text, "app.mjs": "console.log('ran');" });
    for (const command of [
      "run app.mjs",
      "ls",
      `config add-remote ${UI}x/`,
      "policy pin app.mjs",
      "fetch",
      "audit",
      "keygen me",
    ]) {
      const { status, stdout, stderr } = await project.extmod(command);
      expect([status, stdout]).toEqual([1, ""]);
      expect(stderr.split("\n").slice(1, -1)).toEqual([
        '.extmod.json:4:3: Unknown key "stirct". Did you mean "strict"?',
        '.extmod.json:6:69: Duplicate key "integrity": it is also on line 6. Keep one of the two.',
        expect.stringMatching(/^.extmod.json:6:101: There is no signer named "nobody"\. Add it/),
        expect.stringMatching(/^.extmod.json:7:71: md5 is too weak\. Use sha256/),
        expect.stringMatching(/^.extmod.json:7:98: "dependencies" must be of type boolean or object/),
      ]);
    }
    expect(project.read(".extmod.json")).toBe(text);
  });
});
