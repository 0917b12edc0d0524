import { describe, expect, test } from "vitest";
import { OPEN } from "../../../helpers/folder.mjs";
import { KEYS, O, OTHER, signedAt } from "../../../helpers/lab.mjs";
import { live, redirect, sri } from "../../../helpers/origin.mjs";
import {
  BASE,
  DAY,
  MAIN,
  passTime,
  RELEASES,
  releaseLab,
  tree,
  versionOf,
} from "../../../helpers/release-lab.mjs";
import { contentPath, HEAD, Host } from "../../../helpers/site.mjs";

const HEAD_PATH = `/flags/${HEAD}`;
const pathOf = (text) => `/flags/${contentPath(text)}`;
const lazyOf = async (program, { url }, name = "./lazy.js") =>
  versionOf(await program.import(name, { parent: url }));

/** A program that has imported the first release. */
async function running(policy, options) {
  const made = releaseLab(policy);
  await made.host.publish(tree(1));
  const program = made.lab.start(options);
  const first = await program.import(MAIN);
  expect(versionOf(first)).toBe(1);
  made.lab.takeRequests();
  return { ...made, program, first };
}

describe("what it costs", () => {
  test("an unchanged release is one conditional request, and a new one brings only what changed", async () => {
    const { lab, host, program, first, load } = await running();
    expect(await program.import(MAIN)).toBe(first);
    expect(lab.records.slice(4)).toMatchObject([
      { kind: "release", source: "revalidated", sequence: 1, signer: "me" },
    ]);
    await load();
    expect(lab.takeRequests()).toEqual([HEAD_PATH, HEAD_PATH]);
    expect(lab.records.at(-4)).toMatchObject({ kind: "release", source: "revalidated" });

    await host.publish(tree(2));
    const second = await program.import(MAIN);
    expect(lab.takeRequests()).toEqual([HEAD_PATH, pathOf(tree(2)["dep.js"]), pathOf(tree(2)["lazy.js"])]);
    expect(second.imports["./same.js"]).toBe(first.imports["./same.js"]);
    expect(
      lab.records
        .filter(({ sequence }) => sequence === 2)
        .map(({ url, source, reason }) => [url.slice(BASE.length), source, reason.slice(0, 9)]),
    ).toEqual([
      [HEAD, "network", "release 2"],
      ["m.js", "cache", "signed"],
      ["dep.js", "network", "signed"],
      ["same.js", "cache", "signed"],
    ]);
  });

  test("a manifest that is not taken is not downloaded again, and its files are asked for one at a time", async () => {
    const { lab, host, program } = await running();
    const sent = [];
    lab.routes["*"] = (request) => {
      sent.push(
        request.headers["if-none-match"] === host.route(request).headers?.etag && request.url === HEAD_PATH
          ? 304
          : request.url.slice(7, 12),
      );
      return host.route(request);
    };
    const nextPoll = async () => {
      sent.length = 0;
      return [versionOf(await program.import(MAIN)), ...sent];
    };
    const made = await host.make(tree(2));
    host.upload({ head: made.head });
    expect([await nextPoll(), await nextPoll()]).toEqual([
      [1, "relea", "files", "files"],
      [1, 304, "files"],
    ]);
    host.upload(made);
    expect([await nextPoll(), await nextPoll()]).toEqual([
      [2, 304, "files", "files"],
      [2, 304],
    ]);
    host.replay(1);
    expect([await nextPoll(), await nextPoll()]).toEqual([
      ["RELEASE_ROLLBACK", "relea", "relea"],
      ["RELEASE_ROLLBACK", 304],
    ]);
    passTime(61_000);
    expect(await nextPoll()).toContain("relea");
  });

  test("a renewal runs nothing again, and a rollback gives the modules that ran before", async () => {
    const { lab, host, program, first } = await running();
    for (const version of [1, 2, 1]) {
      const { epoch } = program.last;
      await host.publish(tree(version));
      expect((await program.import(MAIN)) === first).toBe(version === 1);
      expect(program.last.epoch).toBeGreaterThan(epoch);
    }
    expect(lab.takeRequests().filter((url) => url !== HEAD_PATH)).toHaveLength(2);
    expect(lab.records.at(-1)).toMatchObject({ sequence: 4, kind: "module" });
  });

  test.for(["hooks-thread", "supervisor"])(
    "a fresh manifest is no new decision, until clearCache() in the %s",
    async (role) => {
      const { lab, host } = releaseLab();
      host.headers["cache-control"] = "max-age=50";
      await host.publish(tree(1));
      const program = lab.start({ role });
      await program.import(MAIN);
      await host.publish(tree(2));
      expect([versionOf(await program.import(MAIN)), lab.records.length]).toEqual([1, 4]);
      await program.gate.call("clearCache", null);
      expect(versionOf(await program.import(MAIN))).toBe(2);
    },
  );

  test("a 304 for a manifest that has gone meanwhile is asked again in full", async () => {
    const { host, program } = await running();
    host.files.set(HEAD, async ({ headers }) => {
      if (!headers["if-none-match"]) return host.heads[1];
      await program.gate.call("clearCache", null);
      return { status: 304 };
    });
    expect(versionOf(await program.import(MAIN))).toBe(1);
  });

  test("a store that cannot be written costs nothing more in that process", async () => {
    const { lab, host } = await running();
    const program = lab.start({ cacheDir: lab.path(".extmod.json/cache") });
    const first = await program.import(MAIN);
    lab.takeRequests();
    expect(await lazyOf(program, first)).toBe(1);
    await host.publish(tree(2));
    expect(versionOf(await program.import(MAIN))).toBe(2);
    expect(lab.takeRequests()).toHaveLength(3);
  });

  test("--reload fetches each file once, damage is fetched again, and --cached-only asks nothing", async () => {
    const { lab, load } = await running();
    const program = lab.start({ reload: true });
    await lazyOf(program, await program.import(MAIN));
    expect(lab.takeRequests()).toHaveLength(5);
    lab.write(`.extmod/store/blobs/${contentPath(tree(1)["dep.js"]).slice(6)}`, "export const v = 666;");
    expect([await load({ cachedOnly: true }), await load(), await load({ cachedOnly: true })]).toEqual([
      "NOT_CACHED",
      1,
      1,
    ]);
    expect(lab.takeRequests()).toEqual([HEAD_PATH, pathOf(tree(1)["dep.js"])]);
  });
});

describe("one graph, one release", () => {
  test("a later import() stays in its importer's release, though the importer's bytes are the same in both", async () => {
    const { lab, host, program, first } = await running();
    host.files.clear();
    await host.publish({ ...tree(1), "lazy.js": tree(2)["lazy.js"], "new.js": "export const v = 2;" });
    const second = await program.import(MAIN);
    lab.takeRequests();
    expect([
      await lazyOf(program, second),
      await lazyOf(program, first),
      await lazyOf(program, first, `${BASE}lazy.js`),
    ]).toEqual([2, 1, 1]);
    expect([await lazyOf(program, second, "./new.js"), await lazyOf(program, first, "./new.js")]).toEqual([
      2,
      "UNSIGNED",
    ]);
    expect(lab.requests).toEqual([]);
  });

  test.for([
    "export const f = (n) => import(n);",
    "export const f = () => eval('import(\"./lazy.js\")');",
    'export const f = () => import /* a */ ("./lazy.js");',
  ])("and so it does for %s", async (code) => {
    const { lab, host } = releaseLab();
    const program = lab.start();
    const modules = [];
    for (const version of [1, 2]) {
      await host.publish({ ...tree(version), "m.js": code });
      modules.push(await program.import(MAIN));
    }
    expect([await lazyOf(program, modules[0]), await lazyOf(program, modules[1])]).toEqual([1, 2]);
  });

  test("and after the store is emptied", async () => {
    const { host, program, first } = await running();
    await host.publish(tree(2));
    await program.gate.call("clearCache", null);
    expect([versionOf(await program.import(MAIN)), await lazyOf(program, first)]).toEqual([2, 1]);
  });

  test("running code keeps what it has loaded after its release expires, and gets more only after a renewal", async () => {
    const { host, program, first } = await running();
    passTime(31 * DAY);
    expect([await lazyOf(program, first, "./dep.js"), await lazyOf(program, first)]).toEqual([
      1,
      "RELEASE_EXPIRED",
    ]);
    await host.publish(tree(1));
    expect(await lazyOf(program, first)).toBe(1);
  });

  test("the app's static imports are of one release, until that expires", async () => {
    const { lab, host } = await running();
    const program = lab.start();
    const bind = async (name) => versionOf(await program.import(BASE + name, { mode: "static" }));
    expect(versionOf(await program.import(`${BASE}dep.js`, { mode: "entry" }))).toBe(1);
    await host.publish(tree(2), { lifetime: 60 * DAY });
    const { url: parent } = await program.import(MAIN);
    const ofSecond = await program.import("./dep.js", { parent, mode: "static" });
    expect([versionOf(ofSecond), await bind("lazy.js")]).toEqual([2, 1]);
    passTime(31 * DAY);
    expect(await bind("lazy.js")).toBe(2);
  });

  test("a module outside the scope imports back into the same release, and a second scope has its own", async () => {
    const { lab, host } = releaseLab({ scopes: { [OTHER]: OPEN, [`${O}/ui/`]: RELEASES } });
    const ui = new Host(`${O}/ui/`, KEYS);
    await ui.publish(tree(7));
    lab.routes["*"] = (request) => (request.url.startsWith("/ui/") ? ui : host).route(request);
    lab.routes[`${OTHER}/out.js`] = live(`export { v } from "${BASE}lazy.js";`);
    await host.publish(tree(1));
    const program = lab.start();
    const first = await program.import(MAIN);
    await host.publish(tree(2));
    await program.import(MAIN);
    const outside = await program.import(`${OTHER}/out.js`, { parent: first.url });
    expect([versionOf(outside.imports[`${BASE}lazy.js`]), await lazyOf(program, first, "/ui/m.js")]).toEqual([
      1, 7,
    ]);
    expect(lab.requests).not.toContain("/flags/lazy.js");
  });
});

describe("a half-done upload leaves a consumer on its last release", () => {
  const without =
    (name) =>
    (host, { head, files }) =>
      host.upload({ head, files: files.filter(([, text]) => text !== tree(2)[name]) });
  const withDep = (text) => (host, made) =>
    host.upload({ ...made, files: [...made.files, [contentPath(tree(2)["dep.js"]), text]] });

  test.for([
    ["the files alone", (host, { files }) => host.upload({ files }), undefined],
    ["the head alone", (host, { head }) => host.upload({ head }), "HTTP_STATUS"],
    ["all but a file that is imported later", without("lazy.js"), "HTTP_STATUS"],
    ["a file cut short", withDep("export const v ="), "INTEGRITY_MISMATCH"],
    [
      "mix and match: another release's file under this one's name",
      withDep(tree(1)["dep.js"]),
      "INTEGRITY_MISMATCH",
    ],
    ["a head cut short", (host, { head }) => host.upload({ head: head.slice(0, 300) }), "SIGNATURE_INVALID"],
    [
      "a redirect to a maintenance page",
      (host) => host.upload({ head: redirect("/maintenance") }),
      "NOT_ALLOWED",
    ],
    ["an emptied bucket", (host) => host.files.clear(), "HTTP_STATUS"],
    ["a host that is overloaded", (host) => host.upload({ head: { status: 503 } }), undefined],
  ])("%s", async ([name, cut, code]) => {
    const { lab, host, program, first, load } = await running();
    host.headers["cache-control"] = "no-store, must-revalidate";
    await load();
    const made = await host.make(tree(2));
    cut(host, made);
    expect(await program.import(MAIN)).toBe(first);
    expect([program.last.heldBack?.code, await load()]).toEqual([code, 1]);
    expect(lab.denials.map((record) => [record.code, record.kind])).toEqual(
      code ? Array(2).fill([code, "release"]) : [],
    );
    expect(lab.messages.filter((message) => message.startsWith("Release 1 stays in use"))).toHaveLength(
      name === "the files alone" ? 0 : 2,
    );
    if (code) {
      expect(lab.records.at(-1)).toMatchObject({ sequence: 1, source: "stale" });
      expect(await load({ cacheDir: lab.path("new"), stateDir: lab.path("new") })).toBe(code);
      expect(await load({ reload: true })).toBe(code);
    }
    host.upload(made);
    expect([versionOf(await program.import(MAIN)), program.last.heldBack]).toEqual([2, undefined]);
  });
});

describe("a scope with releases loads only what the manifest lists", () => {
  test("not a signed file at its own URL, nor the site's own files", async () => {
    const { lab } = await running();
    Object.assign(lab.routes, signedAt("/flags/old.js", "export const v = 0;"));
    for (const name of ["old.js", HEAD, contentPath(tree(1)["dep.js"]), ""])
      expect(await lab.codeOf(BASE + name)).toBe("UNSIGNED");
    expect(versionOf(await lab.import(`${BASE}dep.js?x=1`))).toBe(1);
    expect(new Set(lab.requests)).toEqual(new Set([HEAD_PATH]));
  });

  test("not through a redirect into it or out of it", async () => {
    const resources = {
      [`${BASE}out.js`]: { redirect: `${OTHER}/a.js` },
      [`${OTHER}/alias.js`]: { redirect: `${BASE}dep.js` },
    };
    const { lab } = await running({ scopes: { [OTHER]: OPEN }, resources });
    Object.assign(
      lab.routes,
      signedAt("/flags/dep.js", "export const v = 0;"),
      signedAt(`${OTHER}/a.js`, "export const v = 0;"),
      {
        [`${OTHER}/in.js`]: redirect(`${BASE}dep.js`),
      },
    );
    expect([await lab.codeOf(`${OTHER}/in.js`), await lab.codeOf(`${BASE}out.js`)]).toEqual([
      "NOT_ALLOWED",
      "NOT_ALLOWED",
    ]);
    expect(versionOf(await lab.import(`${OTHER}/alias.js`))).toBe(1);
  });

  test("in the manifest's format, whatever the host sends", async () => {
    const { lab, host } = releaseLab();
    await host.publish({
      "a.ts": "export const v: number = 1;",
      "a.json": "[1]",
      "a.txt": "export const v = 1;",
      "é b.js": "export const v = 2; // é",
    });
    host.headers["content-type"] = "application/typescript; charset=windows-1252";
    expect(versionOf(await lab.import(`${BASE}a.ts`))).toBe(1);
    expect((await lab.import(`${BASE}é b.js`)).code).toContain("// é");
    expect(await lab.import(`${BASE}a.json`, { type: "json" })).toMatchObject({
      format: "json",
      code: "[1]",
    });
    expect([await lab.codeOf(`${BASE}a.txt`), await lab.codeOf(`${BASE}a.txt`, { type: "text" })]).toEqual([
      "UNSUPPORTED_TYPE",
      undefined,
    ]);
  });

  test("under the rest of the policy, which also keeps a denied file from being fetched", async () => {
    const { lab, host, load } = releaseLab({ resources: { [`${BASE}lazy.js`]: { deny: true } } });
    await host.publish(tree(1));
    expect([await load(), await lab.codeOf(`${BASE}lazy.js`)]).toEqual([1, "NOT_ALLOWED"]);
    expect(lab.requests).not.toContain(pathOf(tree(1)["lazy.js"]));
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes[BASE], { dependencies: false }));
    expect(await load()).toBe("DEPENDENCY_DENIED");
    expect(lab.denials.at(-1).sequence).toBe(1);
  });

  test.for([{ graphModules: 3 }, { moduleBytes: 30 }, { graphBytes: 60 }])("within %j", async (limits) => {
    const { lab, host } = releaseLab({ limits });
    await host.publish(tree(1));
    expect(await lab.codeOf(`${BASE}dep.js`)).toBe("LIMIT_EXCEEDED");
  });

  test("and nothing, where no signer is named", async () => {
    const { lab, host, load } = releaseLab({ scope: { signers: undefined } });
    await host.publish(tree(1));
    expect([await load(), lab.requests]).toEqual(["UNSIGNED", []]);
    expect(await lab.validate()).toMatchObject([{ level: "error", id: "too-few-signers" }]);
  });

  test("a source map is the release's own too", async () => {
    const { lab, host } = releaseLab();
    await host.publish({
      "m.js": "export {};\n//# sourceMappingURL=m.js.map",
      "m.js.map": '{"sources":["m.ts"]}',
    });
    const { code } = await lab.import(MAIN, { sourceMaps: true });
    expect(atob(code.trim().split("base64,")[1])).toContain(`${BASE}m.ts`);
  });
});

describe("a release is signed, and is not a pin", () => {
  const APP = { "app.mjs": `import { live } from "extmod"; await live("${MAIN}");` };

  test("strict mode wants a pin too, and a pinned file still needs the manifest", async () => {
    const { lab, host, load } = await running();
    expect([await load({ strict: true }), lab.records[1].wouldDeny]).toEqual(["UNPINNED", "UNPINNED"]);
    await lab.ok("pin", [MAIN]);
    expect(lab.policy.policy.resources[`${BASE}dep.js`].integrity).toBe(sri(tree(1)["dep.js"]));
    expect(await load({ strict: true })).toBe(1);
    expect(lab.records.at(-1)).toMatchObject({ reason: "pinned and signed", sequence: 1 });
    expect(lab.records.at(-1).wouldDeny).toBe(undefined);
    expect(await lab.validate({ strict: true })).toEqual([]);
    await lab.ok("vendor");
    expect(lab.messages).toEqual([expect.stringContaining("are not vendored")]);
    passTime(31 * DAY);
    expect(await load({ strict: true })).toBe("RELEASE_EXPIRED");
    await host.publish(tree(2));
    expect(await load()).toBe("INTEGRITY_MISMATCH");
    await lab.ok("update", [], { yes: true });
    expect(await load({ strict: true })).toBe(2);
  });

  test("pin of an entry file leaves a release live, and pins what that imports from elsewhere", async () => {
    const { lab, host } = releaseLab({ scopes: { [OTHER]: { integrity: false } } }, APP);
    lab.routes[`${OTHER}/lib.js`] = "export {};";
    await host.publish({ "m.js": `import "${OTHER}/lib.js";` });
    expect((await lab.ok("pin", [lab.path("app.mjs")])).join()).toContain(
      "Left live, in a release: 1 module",
    );
    expect(Object.keys(lab.policy.policy.resources)).toEqual([`${OTHER}/lib.js`]);
  });

  test("fetch fills the store with it, and validate and explain know of it", async () => {
    const { lab, host, load } = releaseLab({}, APP);
    await host.publish(tree(1));
    const findings = async (online) =>
      (await lab.validate({ online, entries: ["app.mjs"] })).filter(({ url }) => url).map(({ id }) => id);
    expect(await findings(false)).toEqual(["not-checked"]);
    await lab.ok("fetch", [lab.path("app.mjs")]);
    expect([await load({ cachedOnly: true }), await findings(false)]).toEqual([1, []]);
    host.upload({ head: (await host.make(tree(2))).head });
    expect(await findings(true)).toEqual(["HTTP_STATUS"]);
    expect((await lab.ok("explain", [MAIN])).join()).toContain("if the current release lists it");
  });

  test("add-scope writes the entry, and warns when an edit ends it", async () => {
    const { lab } = releaseLab();
    const add = (flags) => lab.command("addScope", [BASE], { force: true, ...flags });
    await add({ signer: ["me"], releases: true, minSequence: "7" });
    expect(lab.policy.policy.scopes[BASE]).toEqual({ ...RELEASES, minSequence: 7 });
    for (const flags of [
      { releases: true },
      { signer: ["me"], minSequence: "1" },
      { signer: ["me"], releases: true, bundle: "b" },
      { signer: ["me"], releases: true, minSequence: "x" },
    ])
      expect((await add(flags)).passed).toBe(false);
    await add({ signer: ["me"], releases: true, minSequence: "6" });
    await add({});
    expect(lab.messages.join()).toMatch(/takes releases below 7.*no longer needs to be in a release/);
    for (const entry of [{ minSequence: 1 }, { ...RELEASES, bundle: "b" }]) {
      lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [BASE]: entry }));
      expect(await lab.validate()).toMatchObject([{ level: "error", id: "invalid-release" }]);
    }
  });
});
