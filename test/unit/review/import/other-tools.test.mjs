import { describe, expect, test } from "vitest";
import { BODY, createLab, O, OTHER } from "../../../helpers/lab.mjs";
import { redirect, sri } from "../../../helpers/origin.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/b.mjs`];

async function imported(name, files, routes = { "*": BODY }) {
  const lab = createLab({}, routes, files);
  const said = (await lab.ok("import", [lab.path(name)])).join("\n");
  expect((await lab.validate()).filter(({ level }) => level === "error")).toEqual([]);
  return { lab, said, policy: lab.policy, resources: lab.policy.policy.resources };
}

async function problemOf(name, files) {
  const lab = createLab({}, {}, files);
  const before = lab.read(".extmod.json");
  const { problem } = await lab.command("import", [lab.path(name)]);
  expect(lab.read(".extmod.json")).toBe(before);
  return problem;
}

describe("webpack's lock file", () => {
  const integrity = sri(BODY, "sha512");
  const entry = (more) => ({ integrity, contentType: "text/javascript; charset=utf-8", ...more });

  test.for([
    ["webpack.lock", "webpack.lock"],
    ["next.lock", "next.lock"],
    ["next.lock", "next.lock/lock.json"],
    ["next.lock/lock.json", "next.lock/lock.json"],
  ])("is read as %s from %s", async ([name, file]) => {
    const { lab } = await imported(name, { [file]: { [`${O}/latest`]: entry({ resolved: A }), version: 1 } });
    expect([(await lab.import(`${O}/latest`)).url, lab.requests]).toEqual([A, ["/a.mjs"]]);
    lab.routes["*"] = "changed";
    expect(await lab.codeOf(A, { reload: true, cacheDir: lab.path("other") })).toBe("INTEGRITY_MISMATCH");
  });

  test("gives each pin its format, and says what it leaves out", async () => {
    const lock = {
      [`${O}/old`]: entry({ resolved: A, integrity: sri("old", "sha512") }),
      [A]: entry(),
      [`${O}/bare`]: entry(),
      [`${O}/logo.png`]: entry({ contentType: "image/png" }),
      [`${O}/legacy.cjs`]: entry({ contentType: "application/node" }),
      [`${O}/live.mjs`]: "no-cache",
      [`${O}/ignored.mjs`]: "ignore",
      [`${O}/unchecked.mjs`]: entry({ integrity: "ignore" }),
      [B]: entry({ resolved: `${OTHER}/blob?sig=s3cret` }),
      version: 1,
    };
    const routes = { "/b.mjs": redirect(`${OTHER}/blob?sig=new`), "*": BODY };
    const { lab, resources, said } = await imported("webpack.lock", { "webpack.lock": lock }, routes);
    const pin = { integrity, dependencies: true };
    expect(resources).toEqual({
      [A]: pin,
      [B]: pin,
      [`${O}/bare`]: { ...pin, format: "module" },
      [`${O}/legacy.cjs`]: pin,
      [`${O}/logo.png`]: { integrity, format: "data" },
    });
    expect(said).toMatch(/live.mjs is left out: webpack keeps no hash.*ignored.mjs.*unchecked.mjs/);
    expect(said).toContain("/old is left out: the lock file has another hash");
    expect(said).toContain(`add-scope ${OTHER}/ --require-pin`);
    await lab.ok("addScope", [`${OTHER}/`], { requirePin: true });
    expect(await lab.codeOf(B)).toBe(undefined);
  });

  test("may be empty", async () => {
    expect((await imported("webpack.lock", { "webpack.lock": { version: 1 } })).said).toContain("0 entries");
  });

  test.for([
    [{ [A]: entry(), version: 2 }, "has the version 2"],
    [{ [A]: entry() }, "has the version null"],
    [{ [A]: entry({ integrity: "sha512-%" }), version: 1 }, "malformed SRI hash"],
    [{ [A]: {}, version: 1 }, 'has no "integrity"'],
    [{ [A]: entry({ resolved: "file:///etc/a.mjs" }), version: 1 }, '"resolved" is not an http(s) URL'],
  ])("%j is refused", async ([lock, cause]) => {
    expect(await problemOf("webpack.lock", { "webpack.lock": lock })).toContain(cause);
  });

  test("is not looked for in any other folder", async () => {
    expect(await problemOf("src", { "src/a.js": "" })).toContain("is a folder, and has no lock.json");
  });
});

describe("an HTML page", () => {
  const map = (json, attributes = 'type="importmap"') =>
    `<script ${attributes}>\n${JSON.stringify(json)}\n</script>`;
  const [GOOD, BAD] = [{ imports: { a: A } }, { imports: { a: B, bad: B } }];

  test.for([
    `<!doctype html><html><head>${map(GOOD)}</head></html>`,
    map(GOOD, "TYPE=ImportMap"),
    map(GOOD, "nonce='a>b' type = ' importmap '").replaceAll("script", "SCRIPT"),
    map(GOOD, 'type="importmap-shim"'),
    `<!-- ${map(BAD)} -->${map(GOOD)}`,
    `<template>${map(BAD)}</template><noscript>${map(BAD)}</noscript><textarea>${map(BAD)}</textarea>${map(GOOD)}`,
    `<script>const text = '<script type="importmap">';</script>${map(BAD, 'data-type="importmap"')}${map(GOOD)}`,
    `---\ntitle: Home\n---\n{% block head %}${map(GOOD)}{% endblock %}`,
  ])("has its map found in %j", async (page) => {
    expect((await imported("page.txt", { "page.txt": page })).policy.imports).toEqual({ a: A });
  });

  test("keeps the first of its maps' entries for each name and each hash", async () => {
    const first = { imports: { a: A }, scopes: { "./x/": { a: A } }, integrity: { [A]: "sha512-%" } };
    const second = {
      imports: { a: B, b: B },
      scopes: { "x/": { a: B, b: A } },
      integrity: { [A]: sri(BODY), [B]: sri(BODY) },
    };
    const { policy, resources, said } = await imported("i.html", { "i.html": map(first) + map(second) });
    expect([policy.imports, policy.importScopes]).toEqual([{ a: A, b: B }, { "./x/": { a: A, b: A } }]);
    expect([resources[A].integrity, resources[B].integrity]).toEqual([false, sri(BODY)]);
    expect(said).toContain('"a" is in several import maps');
  });

  test("reads a map against the first <base> before it", async () => {
    const relative = {
      imports: { a: "./a.mjs", "/old.mjs": "/new.mjs", far: "//127.0.0.1:2/b.mjs" },
      scopes: { "/legacy/": { a: "../a.mjs" } },
      integrity: { "./a.mjs": sri(BODY) },
    };
    const page = `${map({ imports: { mine: "./mine.mjs" } })}<base target=_top><BASE HREF='${O}/x&amp;y/'><base href="${OTHER}/">${map(relative)}`;
    const { policy, resources } = await imported("web/i.html", { "web/i.html": page });
    expect(policy.imports).toEqual({
      mine: "./web/mine.mjs",
      a: `${O}/x&y/a.mjs`,
      [`${O}/old.mjs`]: `${O}/new.mjs`,
      far: `${OTHER}/b.mjs`,
    });
    expect([policy.importScopes, Object.keys(resources)]).toEqual([
      { [`${O}/legacy/`]: { a: A } },
      [`${O}/x&y/a.mjs`],
    ]);
  });

  test.for([
    ["../lib/", "./lib/a.mjs"],
    ["/", "./web/a.mjs"],
  ])("with the local base %s leads to %s", async ([href, target]) => {
    const page = `<base href="${href}">${map({ imports: { a: "./a.mjs" } })}`;
    expect((await imported("web/i.html", { "web/i.html": page })).policy.imports).toEqual({ a: target });
  });

  test.for([
    [`<!doctype html><!-- ${map(GOOD)} -->`, 'no <script type="importmap">'],
    ["Not found", 'no <script type="importmap">'],
    ['<p>\n<script type=importmap src="map.json"></script>', 'line 2 of .* has a "src"'],
    ["<script type=importmap></script>", "is empty"],
    [map([]), "is not a JSON object"],
    ["<p>\n\n<script\ntype=importmap>\n{ 'imports': {} }</script>", "on line 5. JSON has no single quotes"],
    [`<base href="//example.com/">${map(GOOD)}`, 'Add "https:"'],
  ])("%j is refused", async ([page, cause]) => {
    expect(await problemOf("i.html", { "i.html": page })).toMatch(new RegExp(cause));
  });
});

test("a URL with no scheme gets a note, and is taken once it has one", async () => {
  const bare = A.replace("https:", "");
  const map = {
    imports: { a: bare, [bare]: B },
    scopes: { [`${bare}/`]: { b: B } },
    integrity: { [bare]: sri(BODY) },
  };
  const { lab, said, policy } = await imported("map.json", { "map.json": map });
  expect([policy.imports, policy.importScopes, said.match(/Add "https:"/g).length]).toEqual([
    undefined,
    undefined,
    3,
  ]);
  lab.write("map.json", lab.read("map.json").replaceAll('"//', '"https://'));
  await lab.ok("import", [lab.path("map.json")]);
  expect((await lab.import("a")).url).toBe(A);
});
