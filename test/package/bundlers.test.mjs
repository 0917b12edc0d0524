import { describe, expect, test } from "vitest";
import { BUNDLERS, bundle, textIn, toolProject } from "../helpers/tools.mjs";

const OK = { status: 0 };
const SECRET = "the-local-secret";
const LIBRARY = {
  "/lib/index.mjs": `import { twice } from "./twice.ts"; import data from "./data.json" with { type: "json" };
    export { ping } from "./ping.mjs"; export const answer = twice(data.half), here = import.meta.url;
    export const later = () => import("./later.mjs");`,
  "/lib/twice.ts": "export const twice = (n: number): number => n * 2;",
  "/lib/data.json": '{ "half": 21 }',
  "/lib/ping.mjs":
    'import { pong } from "./pong.mjs"; export function ping(n) { return n ? pong(n - 1) : "ping"; }',
  "/lib/pong.mjs":
    'import { ping } from "./ping.mjs"; export function pong(n) { return n ? ping(n - 1) : "pong"; }',
  "/lib/later.mjs": 'export default "later";',
};
const APP = `import { answer, here, later, ping } from "lib";
  import data from "$O/lib/data.json" with { type: "json" };
  import text from "$O/lib/later.mjs" with { type: "text" };
  Promise.all([later(), import("$O/lib/later.mjs")]).then(([a, b]) =>
    console.log(answer, new URL(here).pathname, ping(3), data.half, text.length, a.default, a.default === b.default));`;
const PRINTED = "42 /lib/index.mjs pong 21 23 later true\n";
const library = (context) =>
  toolProject(context, {
    pinned: LIBRARY,
    files: { "app.js": APP },
    policy: { imports: { lib: "$O/lib/index.mjs" } },
  });

describe.for(BUNDLERS)("%s", (tool) => {
  const expectFailure = async (project, settings, ...parts) => {
    const { status, stderr } = await bundle(project, tool, settings);
    for (const part of parts) expect(stderr).toContain(part);
    expect(status).toBe(1);
    return stderr;
  };

  test("bundles a pinned graph with no option, logs it, and the output needs neither extmod nor the origin", async (context) => {
    const { project, origin, O } = await library(context);
    expect(await bundle(project, tool, { tellsPlatform: false })).toMatchObject(OK);
    await origin.stop();
    expect(await project.node(["out/app.js"])).toMatchObject({ stdout: PRINTED });
    const logged = project.records.filter(({ decision, pinned }) => decision === "allow" && pinned);
    expect(new Set(logged.map(({ url }) => url))).toEqual(
      new Set(Object.keys(LIBRARY).map((name) => O + name)),
    );
    expect(textIn(project, "out")).toContain("(n: number)");

    expect(await bundle(project, tool, { format: "cjs" })).toMatchObject(OK);
    expect(await project.node(["out/app.cjs"])).toMatchObject({ stdout: PRINTED });
  });

  test("builds signed pins in strict mode from the vendor folder, and refuses a changed file there", async (context) => {
    const { project, origin, O } = await library(context);
    const strict = { platform: "browser", options: { strict: true } };
    await expectFailure(project, strict, "UNSIGNED");
    await expectFailure(project, { env: { EXTMOD_STRICT: "1" }, options: { strict: false } }, "UNSIGNED");
    await project.ok(
      "keygen me",
      "policy add-signer me --key me.pub",
      `policy add-scope ${O}/lib/ --signer me --bundle pins.json`,
      "sign --pins --key me.key --out pins.json",
      "vendor",
    );
    project.remove(".extmod");
    origin.requests.length = 0;
    expect(await bundle(project, tool, strict)).toMatchObject(OK);
    expect(origin.requests).toEqual([]);
    expect(project.records.map(({ strict, signer }) => `${strict} ${signer}`)).toContain("true me");

    await origin.stop();
    project.remove(".extmod");
    project.write(
      project.files("vendor").find((file) => file.includes("pong")),
      "export const pong = 0;",
    );
    await expectFailure(project, strict, "INTEGRITY_MISMATCH");
  });

  test.for(["server", "browser"])(
    "a denial fails a %s build with the file, the line and the fix",
    async (platform, context) => {
      const { project, origin, O } = await toolProject(context, {
        pinned: { "/a.mjs": 'export * from "./b.mjs";', "/b.mjs": "export const b = 1;" },
        files: {
          "app.js": 'import "./src/inner.js";',
          "src/inner.js": '// a.mjs\n\nimport * as a from "$O/a.mjs";\nconsole.log(a);',
        },
      });
      origin.routes["/b.mjs"] = "export const b = 'tampered';";
      await expectFailure(
        project,
        { platform },
        "src/inner.js:3:1: INTEGRITY_MISMATCH",
        "To fix it: ",
        `through ${O}/a.mjs`,
      );
      expect(textIn(project, "out")).not.toContain("tampered");
      expect(project.denials).toMatchObject([{ code: "INTEGRITY_MISMATCH", url: `${O}/b.mjs` }]);

      project.write("src/inner.js", `\nglobalThis.later = () => import("${O}/other.mjs");`);
      const said = await expectFailure(project, { platform }, "src/inner.js:2:26: NOT_ALLOWED");
      expect(said.match(/To fix it/g)).toHaveLength(1);
      expect(origin.paths()).not.toContain("/other.mjs");
    },
  );

  test("a live module is external in a server build, with the pinned module that imports it", async (context) => {
    const { project, origin } = await toolProject(context, {
      pinned: { "/wraps.mjs": 'export { default } from "./live/flag.mjs";' },
      live: { "/live/flag.mjs": 'export default "at-build-time";', "/live/n.json": "1" },
      policy: { imports: { flag: "$O/live/flag.mjs" } },
      files: {
        "app.js": `import flag from "flag"; import wrapped from "$O/wraps.mjs"; import n from "$O/live/n.json" with { type: "json" };
          import("$O/live/flag.mjs").then((later) => console.log(flag, wrapped, n, later.default));`,
      },
    });
    const built = await bundle(project, tool);
    expect(built).toMatchObject({
      ...OK,
      stderr: expect.stringContaining(
        "was not bundled, and will load at run time. Start the output with extmod run",
      ),
    });
    expect(origin.paths()).toEqual(["/wraps.mjs"]);
    expect(textIn(project, "out")).not.toMatch(/\bassert\b/);
    origin.routes["/live/flag.mjs"] = 'export default "now";';
    expect(await project.ok("run out/app.js")).toBe("now now 1 now\n");
  });

  test("CommonJS output never gets a require() of a URL", async (context) => {
    const { project } = await toolProject(context, {
      live: { "/live/flag.mjs": 'export default "on";' },
      files: {
        "app.js": 'import flag from "$O/live/flag.mjs"; console.log(flag);',
        "lazy.js": 'import("$O/live/flag.mjs").then((flag) => console.log(flag.default));',
      },
    });
    // webpack can wait for a static import in any format.
    if (tool !== "webpack")
      await expectFailure(project, { format: "cjs" }, "app.js:1:1: ", "require() cannot load a URL");
    expect(
      await bundle(project, tool, { format: "cjs", entry: tool === "webpack" ? "app.js" : "lazy.js" }),
    ).toMatchObject(OK);
    expect(await project.ok("run out/app.cjs")).toBe("on\n");
  });

  test("a live module fails a browser build, unless freezeLive asks for today's content", async (context) => {
    const { project, origin, O } = await toolProject(context, {
      pinned: { "/lazy.mjs": 'export default () => import("./live/flag.mjs");' },
      live: { "/live/flag.mjs": 'export default "yesterday";' },
      files: {
        "app.js": 'import load from "$O/lazy.mjs"; load().then((flag) => console.log(flag.default));',
      },
    });
    await expectFailure(
      project,
      { platform: "browser" },
      `app.js:1:1: UNPINNED: ${O}/live/flag.mjs is live`,
      "freezeLive: true",
    );
    expect(project.denials).toHaveLength(1);
    const frozen = { platform: "browser", options: { freezeLive: true } };
    expect(await bundle(project, tool, frozen)).toMatchObject(OK);
    expect(textIn(project, "out")).toContain("yesterday");
    origin.routes["/live/flag.mjs"] = 'export default "today";';
    expect(await bundle(project, tool, frozen)).toMatchObject(OK);
    expect(textIn(project, "out")).toContain("today");
    await expectFailure(project, { ...frozen, options: { freezeLive: true, strict: true } }, "UNSIGNED");
  });

  test("remote code gets the built-ins and packages that it is allowed", async (context) => {
    const { project, O } = await toolProject(context, {
      pinned: {
        "/a.mjs": 'import ms from "npm:ms@2"; import { sep } from "path"; export default ms("1s") + sep;',
      },
      files: { "app.js": 'import a from "$O/a.mjs"; import ms from "npm:ms"; console.log(a, ms("2s"));' },
    });
    expect(await bundle(project, tool)).toMatchObject(OK);
    expect(await project.node(["out/app.js"])).toMatchObject({ stdout: "1000/ 2000\n" });
    await expectFailure(project, { platform: "browser" }, "DEPENDENCY_DENIED", "node:path");
    project.editPolicy(({ policy }) => {
      policy.resources[`${O}/a.mjs`].dependencies = { path: true };
    });
    await expectFailure(project, {}, "DEPENDENCY_DENIED", "npm:ms");
  });

  test.for(["server", "browser"])(
    "remote code reaches no local file through a %s build",
    async (platform, context) => {
      const { project, origin, O } = await toolProject(context, {
        live: { "/live/a.mjs": "" },
        files: {
          "app.js": 'import * as a from "$O/live/a.mjs"; globalThis.a = a;',
          ".env": `VITE_KEY=${SECRET}`,
        },
      });
      for (const name of ["secret.js", "private/a.js", "public-not/a.txt"])
        project.write(name, `export default "${SECRET}";`);
      project.write("private/a.json", JSON.stringify(SECRET));
      const at = (name) => JSON.stringify(project.path(name));
      const map = { version: 3, names: [], mappings: "AAAA;AACA", sources: [project.path("secret.js")] };
      project.write("secret.map", { ...map, sourcesContent: [SECRET] });
      const inline = (sources) =>
        `//# sourceMappingURL=data:application/json;base64,${btoa(JSON.stringify({ ...map, sources }))}`;
      const orders = [
        `require(${at("secret.js")})`,
        'require("./secret.js")',
        `require(${at("private/")} + name + ".js")`,
        'require("./private/" + name + ".js")',
        `require.context(${at("private")})`,
        `require.ensure([${at("secret.js")}], () => {})`,
        `module.require(${at("secret.js")})`,
        `define([${at("secret.js")}], () => {})`,
        `import.meta.glob("/private/*.js", { eager: true })`,
        `import.meta.webpackContext(${at("private")})`,
        `new URL(${at("public-not/a.txt")}, import.meta.url)`,
        `new URL("/public-not/a.txt", import.meta.url)`,
        // On a server, a module that starts a worker is external.
        ...(platform === "browser" ? ['new Worker(new URL("/secret.js", import.meta.url))'] : []),
        "import.meta.env",
        `{ if (name) /"/.test(name); return "new URL('/public-not/a.txt', import.meta.url)"; }`,
      ];
      const functions = orders
        .map((order, index) => `export const f${index} = (name) => ${order};`)
        .join("\n");
      const fromNode = `import { createRequire } from "node:module"; const load = createRequire(${at("app.js")}); export const g = () => load("./private/a.json");`;
      const expectNoSecret = () => {
        const text = textIn(project, "out");
        const decoded = [...text.matchAll(/base64,([\w+/=]+)/g)].map(([, data]) =>
          Buffer.from(data, "base64"),
        );
        expect(text + decoded.join()).not.toContain(SECRET);
      };
      const settings = {
        platform,
        options: { freezeLive: true },
        extra: { module: { parser: { javascript: { createRequire: true } } } },
      };
      const maps = [
        inline(map.sources),
        inline(["../../secret.js"]),
        `//# sourceMappingURL=${project.path("secret.map")}`,
      ];
      for (const body of maps.map(
        (comment) => `${functions}\n${platform === "server" ? fromNode : ""}\n${comment}`,
      )) {
        origin.routes["/live/a.mjs"] = body;
        expect(await bundle(project, tool, settings)).toMatchObject(OK);
        expect(textIn(project, "out")).toContain("webpackContext");
        expectNoSecret();
      }

      for (const body of [
        `import ${at("secret.js").replace('"', '"file://')};`,
        `import "ms/index.js?!${project.path("secret.js")}";`,
        // The gate's lexer takes the first slash for a division.
        `export default async (name) => { if (name) label: {} /'/.test(name); return import("./private/" + name + ".js"); } //'`,
      ]) {
        origin.routes["/live/a.mjs"] = body;
        const { status, stderr } = await bundle(project, tool, settings);
        // A server's computed import() is left to extmod at run time.
        expect(stderr).toMatch(status === 0 ? `${O}/live/a.mjs was not bundled` : "DEPENDENCY_DENIED");
        expectNoSecret();
      }
    },
  );

  test.for(["server", "browser"])(
    "a package's name leads no remote code into the app's files in a %s build",
    async (platform, context) => {
      const { project } = await toolProject(context, {
        pinned: { "/a.mjs": 'export { default } from "ms/index.js";' },
        files: {
          "app.js": 'import a from "$O/a.mjs"; console.log(a);',
          "src/ms/index.js": `export default "${SECRET}";`,
        },
      });
      const aliases = { "ms/index.js": project.path("src/ms/index.js") };
      await expectFailure(
        project,
        { platform, aliases },
        "app.js:1:1: DEPENDENCY_DENIED",
        "your own src/ms/index.js",
      );
      expect(textIn(project, "out")).not.toContain(SECRET);
      expect(project.denials).toHaveLength(1);
    },
  );

  test("no other spelling gets a URL into a browser build", async (context) => {
    const { project, origin, O } = await toolProject(context, {
      files: {
        "app.js": `import "$O/a.mjs";`,
        "aliased.js": 'import "lib";',
        "tried.js": 'export async function load() { try { await import("$O/a.mjs"); } catch {} } load();',
      },
    });
    project.write("app.js", `import "//${origin.host}/a.mjs";`);
    await expectFailure(project, { platform: "browser" }, "app.js:1:1: ", 'Write "https:" before it');
    await expectFailure(project, { platform: "browser", entry: "tried.js" }, "NOT_ALLOWED");
    const aliased =
      tool === "webpack"
        ? { extra: { externals: { lib: `${O}/a.mjs` } } }
        : { aliases: { lib: `${O}/a.mjs` } };
    // Vite asks the plugin about an alias's target.
    await expectFailure(
      project,
      { platform: "browser", entry: "aliased.js", ...aliased },
      tool === "vite" ? "NOT_ALLOWED" : `The output imports ${O}/a.mjs`,
    );
  });

  test("a remote module's side effects stay, whatever the app says of its own", async (context) => {
    const { project } = await toolProject(context, {
      pinned: { "/a.mjs": 'console.log("installed"); export {};' },
      files: {
        "package.json": { type: "module", sideEffects: ["./app.js"] },
        "app.js": 'import "$O/a.mjs";',
      },
    });
    expect(await bundle(project, tool)).toMatchObject(OK);
    expect(await project.node(["out/app.js"])).toMatchObject({ stdout: "installed\n" });
  });

  test("a misspelled option and a missing policy each stop the build", async (context) => {
    const { project } = await library(context);
    await expectFailure(project, { options: { strcit: true } }, 'no option "strcit". Did you mean "strict"?');
    project.remove(".extmod.json");
    await expectFailure(project, {}, "There is no .extmod.json");
  });
});

test("Rollup, which has no platform, refuses a live module until it is told one", async (context) => {
  const { project } = await toolProject(context, {
    live: { "/live/a.mjs": "" },
    files: { "app.js": 'import "$O/live/a.mjs";' },
  });
  expect(await bundle(project, "rollup", { tellsPlatform: false })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Give the plugin platform: "server" or "browser"'),
  });
});
