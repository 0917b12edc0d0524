// Policies on disks that exist only here, so that each system's rules are tested on every other.
import { describe, expect, test, vi } from "vitest";
import { systemError } from "../../../helpers/platform.mjs";

const fold = (name) => name.normalize("NFC").toLowerCase();
const SYSTEMS = {
  windows: { root: "C:\\", isSame: (a, b) => fold(a) === fold(b), tellsNames: true },
  macOS: { root: "/", isSame: (a, b) => fold(a) === fold(b), tellsNames: true },
  "a folding Linux disk": { root: "/", isSame: (a, b) => fold(a) === fold(b), tellsNames: false },
  "a case-sensitive disk": { root: "/", isSame: (a, b) => a === b, tellsNames: false },
};
const SHORT_NAMES = { "LONGNA~1.MJS": "long name.mjs" };
/** A folder is an object, a file is `true`, and a link is the path of its target from the root. */
const treeOf = (app) => ({
  app: { Lib: { "a.mjs": true }, "café.mjs": true, "long name.mjs": true, ...app },
});

async function policyOn(system, { scopes = {}, resources = {} }, tree = treeOf(), isListable = true) {
  const { root, isSame, tellsNames } = SYSTEMS[system];
  const windows = system === "windows";
  const path = (await vi.importActual("node:path"))[windows ? "win32" : "posix"];
  const url = await vi.importActual("node:url");
  const find = vi.fn((file, followsLast = true) => {
    // S: stands for the project's folder, as `subst` makes it.
    const names = file.replace(/^s:/i, "C:\\app").slice(root.length).split(path.sep).filter(Boolean);
    let found = { node: tree, real: root };
    for (const [index, name] of names.entries()) {
      const stored = Object.keys(found.node).find((own) =>
        isSame(own, (windows && SHORT_NAMES[name]) || name),
      );
      if (stored === undefined) throw systemError("ENOENT");
      found = { node: found.node[stored], real: path.join(found.real, tellsNames ? stored : name) };
      if (typeof found.node === "string" && (followsLast || index < names.length - 1))
        found = find(path.join(root, found.node));
    }
    return found;
  });
  vi.resetModules();
  vi.doMock("node:path", () => ({ default: path }));
  vi.doMock("node:url", () => ({
    fileURLToPath: (href) => url.fileURLToPath(href, { windows }),
    // Off Windows, Node doubles the slash after a drive.
    pathToFileURL: (file) => new URL(url.pathToFileURL(file, { windows }).href.replace(/:\/\/$/, ":/")),
  }));
  vi.doMock("node:fs", () => ({
    lstatSync: (file) => {
      const { node } = find(file, false);
      return { isSymbolicLink: () => typeof node === "string" };
    },
    readdirSync: (folder) => {
      if (!isListable) throw systemError("EACCES");
      return Object.keys(find(folder).node);
    },
    realpathSync: { native: (file) => find(file).real },
  }));
  const { openPolicy } = await import("../../../../src/policy/open.ts");
  const policy = openPolicy({ document: { policy: { scopes, resources } }, folder: `${root}app` });
  const { Importer } = await import("../../../../src/core/policy/dependencies.ts");
  const judge = (specifier) => Importer.local(policy, `${policy.baseUrl}main.mjs`).judge(specifier);
  return { judge, ruleAt: (specifier) => policy.ruleFor(new URL(specifier, policy.baseUrl).href), find };
}

const DENY = { deny: true };

describe.for(["windows", "macOS", "a folding Linux disk"])("on %s", (system) => {
  test("an entry holds however the import or the entry spells the path", async () => {
    const { ruleAt } = await policyOn(system, {
      scopes: { "./lib/": { dependencies: false } },
      resources: { "./Lib/A.mjs": { integrity: "sha384-a" }, "./café.mjs": DENY },
    });
    for (const name of ["./Lib/a.mjs", "./lib/A.MJS?x", "../APP/LIB/a.mjs"])
      expect(ruleAt(name), name).toMatchObject({ integrity: "sha384-a", dependencies: false, deny: false });
    for (const name of ["./CAFÉ.mjs", "./cafe\u0301.mjs"]) expect(ruleAt(name)?.deny, name).toBe(true);
    expect(ruleAt("./LONG NAME.mjs")).toBe(undefined);
  });

  test("another case does not get past a map's refusal or replacement", async () => {
    const dependencies = { "./": true, "./Lib/": false, "./café.mjs": "./long name.mjs" };
    const { judge } = await policyOn(system, { resources: { "./main.mjs": { dependencies } } });
    for (const name of ["./LIB/a.mjs", "./CAFÉ.mjs"]) expect(() => judge(name), name).toThrow();
    expect(judge("./LONG NAME.mjs").listed).toBe(true);
  });

  test("two spellings of one file's entry make the demands of both", async () => {
    const resources = { "./LIB/a.mjs": { integrity: "sha384-a" }, "./Lib/a.mjs": { dependencies: false } };
    const { ruleAt } = await policyOn(system, { resources });
    expect(ruleAt("./Lib/a.mjs")).toMatchObject({ integrity: "sha384-a", dependencies: false });
  });

  test("an entry for a link holds for the link and its target in any case", async () => {
    const { ruleAt } = await policyOn(system, { scopes: { "./link/": DENY } }, treeOf({ link: "app/LIB" }));
    for (const name of ["./LINK/a.mjs", "./Lib/a.mjs"]) expect(ruleAt(name)?.deny, name).toBe(true);
  });

  test("an entry holds for a file that is made later in another case", async () => {
    const tree = treeOf();
    const { ruleAt } = await policyOn(system, { resources: { "./late.mjs": DENY } }, tree);
    expect(ruleAt("./Lib/a.mjs")).toBe(undefined);
    tree.app["Late.mjs"] = true;
    expect(ruleAt("./late.mjs")?.deny).toBe(true);
  });
});

test("on macOS an entry holds in a folder that cannot be listed", async () => {
  const { ruleAt } = await policyOn("macOS", { resources: { "./Lib/a.mjs": DENY } }, treeOf(), false);
  expect(ruleAt("./LIB/A.mjs")?.deny).toBe(true);
});

test("on Windows an entry holds for a small drive letter, a drive that is a folder, and an 8.3 name", async () => {
  const { ruleAt } = await policyOn("windows", { resources: { "./long name.mjs": DENY } });
  for (const name of ["file:///c:/app/long name.mjs", "file:///S:/long name.mjs", "./LONGNA~1.MJS"])
    expect(ruleAt(name)?.deny, name).toBe(true);
});

test("on Windows a scope may be a whole drive, and file: covers other hosts", async () => {
  const scopes = { "file:///c:/": { dependencies: false }, "file:": { integrity: false } };
  const { ruleAt } = await policyOn("windows", { scopes });
  expect(ruleAt("./Lib/a.mjs")).toMatchObject({ dependencies: false, integrity: false });
  expect(ruleAt("file://files.example/share/a.mjs")?.matches).toMatchObject([{ key: "file:" }]);
  expect(ruleAt("data:text/javascript,")).toBe(undefined);
});

test.for([true, false])(
  "a case-sensitive disk keeps names and links apart (listable: %s)",
  async (isListable) => {
    const tree = treeOf({ lib: { "a.mjs": true }, link: "app/Lib" });
    const { ruleAt } = await policyOn(
      "a case-sensitive disk",
      { scopes: { "./Lib/": DENY } },
      tree,
      isListable,
    );
    const names = ["./Lib/a.mjs", "./lib/a.mjs", "./LIB/a.mjs", "./link/a.mjs"];
    expect(names.map((name) => ruleAt(name)?.deny)).toEqual([true, undefined, undefined, undefined]);
  },
);

test("a policy that names no local path does not touch the disk", async () => {
  const { ruleAt, find } = await policyOn("macOS", { scopes: { "file:": DENY, "https://a.example/b/": {} } });
  expect([ruleAt("./Lib/a.mjs").deny, find.mock.calls]).toEqual([true, []]);
});
