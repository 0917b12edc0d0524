import { describe, expect, test } from "vitest";
import { redirect, sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";

describe("finding the rule", () => {
  test("a URL with no entry is denied before any request", async () => {
    const origin = await startOrigin({ "*": BODY });
    const session = createProject({
      scopes: { [`${origin.url}/ui/`]: OPEN, [`${origin.url}/ui/beta/`]: { deny: true } },
      resources: { [`${origin.url}/ui/beta/pinned.mjs`]: { integrity: sri(BODY) } },
    }).session();
    const outside = [
      "/a.mjs",
      "/ui-evil/a.mjs",
      "/ui/../a.mjs",
      "/ui/%2e%2e/a.mjs",
      "/ui/..%2fa.mjs",
      "/ui/..\\a.mjs",
      "/ui/beta/a.mjs",
      "/ui//beta/a.mjs",
      "/ui/%62eta/a.mjs",
      "/ui/beta/pinned.mjs",
    ];
    for (const url of [
      ...outside.map((path) => origin.url + path),
      `http://user:secret@${origin.host}/ui/a.mjs`,
    ]) {
      expect((await session.load(url)).error?.code, url).toBe("NOT_ALLOWED");
    }
    expect(origin.requests).toEqual([]);
    expect(await session.load(`${origin.url}/ui`)).toEqual({ ok: true });
    expect((await session.end()).stderr).not.toContain("secret");
  });

  test("a cached module is judged like a fresh one", async () => {
    const origin = await startOrigin({ "/a.mjs": BODY, "/alias.mjs": redirect("/a.mjs") });
    const project = projectFor(origin);
    expect(await project.import(`${origin.url}/alias.mjs`)).toEqual({ ok: true });
    await origin.stop();
    project.setPolicy({
      scopes: { [`${origin.url}/`]: OPEN },
      resources: { [`${origin.url}/a.mjs`]: { deny: true } },
    });
    expect(await project.codeOf(`${origin.url}/alias.mjs`)).toBe("NOT_ALLOWED");
    project.setPolicy({
      scopes: { [`${origin.url}/`]: OPEN },
      resources: { [`${origin.url}/a.mjs`]: { integrity: sri("other") } },
    });
    expect(await project.codeOf(`${origin.url}/alias.mjs`)).toBe("INTEGRITY_MISMATCH");
  });

  test("each field comes from the nearest entry that sets it", async () => {
    const body = "import 'node:os'; export const ok = true;";
    const origin = await startOrigin({ "*": body });
    const session = createProject({
      scopes: {
        [`${origin.url}/`]: { integrity: false, dependencies: true },
        [`${origin.url}/free/`]: { integrity: true },
        [`${origin.url}/free/closed/`]: { dependencies: false },
      },
      resources: { [`${origin.url}/pinned.mjs`]: { integrity: sri(body) } },
    }).session();
    expect((await session.load(`${origin.url}/a.mjs`)).error.code).toBe("UNPINNED");
    expect(await session.load(`${origin.url}/pinned.mjs`)).toEqual({ ok: true });
    expect(await session.load(`${origin.url}/free/a.mjs`)).toEqual({ ok: true });
    expect((await session.load(`${origin.url}/free/closed/a.mjs`)).error.code).toBe("DEPENDENCY_DENIED");
  });
});

describe("integrity", () => {
  test.for([
    [sri(BODY, "sha256"), undefined],
    [sri(BODY, "sha512"), undefined],
    [`${sri("other")} ${sri(BODY)}`, undefined],
    [`${sri("other", "sha256")} ${sri(BODY, "sha512")}`, undefined],
    [`${sri(BODY, "sha256")} ${sri("other", "sha512")}`, "INTEGRITY_MISMATCH"],
  ])("the strongest algorithm decides (%#), and a match then starts offline", async ([integrity, code]) => {
    const origin = await startOrigin({ "/a.mjs": { body: BODY, headers: { "cache-control": "no-store" } } });
    const project = createProject({ resources: { [`${origin.url}/a.mjs`]: { integrity } } });
    expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe(code);
    expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe(code);
    expect(origin.requests).toHaveLength(code ? 2 : 1);
  });

  test("bytes that fail their pin are not stored, and their imports are not requested", async () => {
    const origin = await startOrigin({ "/a.mjs": "import './evil.mjs';", "/evil.mjs": BODY });
    const project = projectFor(
      origin,
      {},
      { resources: { [`${origin.url}/a.mjs`]: { integrity: sri(BODY) } } },
    );
    expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe("INTEGRITY_MISMATCH");
    expect(origin.paths()).toEqual(["/a.mjs"]);
    expect(project.files(".extmod/store")).toEqual([]);
  });

  test.for([
    [Buffer.from('export default "é";'), "application/json; charset=windows-1252", "é"],
    [Buffer.from('export default "\x95\\n";', "latin1"), "text/javascript; charset=shift_jis", "\ufffd\n"],
  ])("no header changes how pinned bytes are read (%#)", async ([body, type, value]) => {
    const origin = await startOrigin({ "/a.mjs": { body, headers: { "content-type": type } } });
    expect(
      await createProject({ resources: { [`${origin.url}/a.mjs`]: { integrity: sri(body) } } }).import(
        `${origin.url}/a.mjs`,
      ),
    ).toEqual({ default: value });
  });

  test("a pin holds through a redirect that the server adds later", async () => {
    const origin = await startOrigin({ "/a.mjs": redirect("/b.mjs"), "/b.mjs": "export const ok = false;" });
    expect(
      await projectFor(
        origin,
        {},
        { resources: { [`${origin.url}/a.mjs`]: { integrity: sri(BODY) } } },
      ).codeOf(`${origin.url}/a.mjs`),
    ).toBe("INTEGRITY_MISMATCH");
  });
});

describe("dependencies", () => {
  test("a map allows, refuses, replaces, and takes prefixes", async () => {
    const origin = await startOrigin({
      "*": BODY,
      "/lib/a.mjs": "export const load = (specifier) => import(specifier);",
      "/patched.mjs": "export const ok = 'patched';",
    });
    const dependencies = {
      "./b.mjs": true,
      "./icons/": true,
      "./icons/bad.mjs": null,
      os: true,
      "node:fs": false,
      "./old.mjs": `${origin.url}/patched.mjs`,
      shim: "./shim.mjs",
      "data:text/javascript,export const ok = 1": true,
    };
    const session = projectFor(
      origin,
      { "shim.mjs": "export const ok = 'local';" },
      { resources: { [`${origin.url}/lib/a.mjs`]: { dependencies } } },
    ).session();
    const result = (specifier) =>
      session.ask(
        `import("${origin.url}/lib/a.mjs").then(({ load }) => load(${JSON.stringify(specifier)})).then((m) => m.__EXTMOD_ERROR?.code ?? m.ok ?? "loaded")`,
      );
    const expected = {
      "./b.mjs": true,
      "/lib/b.mjs": true,
      "./icons/x.mjs": true,
      "node:os": "loaded",
      "./old.mjs": "patched",
      shim: "local",
      "data:text/javascript,export const ok = 1": 1,
      "./c.mjs": "DEPENDENCY_DENIED",
      "./icons/bad.mjs": "DEPENDENCY_DENIED",
      "./icons/../c.mjs": "DEPENDENCY_DENIED",
      fs: "DEPENDENCY_DENIED",
      "node:path": "DEPENDENCY_DENIED",
    };
    for (const [specifier, value] of Object.entries(expected))
      expect(await result(specifier), specifier).toBe(value);
  });

  test("a listed URL still needs its own rule", async () => {
    const origin = await startOrigin({ "/a.mjs": "import './b.mjs';", "/b.mjs": BODY });
    const project = createProject({
      resources: { [`${origin.url}/a.mjs`]: { dependencies: { "./b.mjs": true } } },
    });
    expect((await project.import(`${origin.url}/a.mjs`)).error).toMatchObject({
      code: "NOT_ALLOWED",
      url: `${origin.url}/b.mjs`,
    });
    expect(origin.paths()).toEqual(["/a.mjs"]);
  });
});
