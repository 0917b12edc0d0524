import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { sri, startOrigin } from "../helpers/origin.mjs";
import { NODE_MAJOR } from "../helpers/process.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const DENIED = "https://denied.example.com/a.mjs";

test("a graph is admitted whole or not at all, and the error says where and how", async () => {
  const origin = await startOrigin({
    "/a.mjs": "import './fine.mjs'; import './b.mjs'; console.log('a ran');",
    "/fine.mjs": "console.log('fine ran');",
    "/b.mjs": "import './gone.mjs';",
  });
  const project = projectFor(origin);
  expect(await project.import(`${origin.url}/a.mjs`)).toEqual({
    error: {
      code: "HTTP_STATUS",
      status: 404,
      url: `${origin.url}/gone.mjs`,
      reason: `${origin.url}/gone.mjs answered with status 404.`,
      hint: "Check the URL.",
      chain: [
        pathToFileURL(project.path("probe.mjs")).href,
        ...["a", "b", "gone"].map((name) => `${origin.url}/${name}.mjs`),
      ],
    },
  });
  expect(project.records.map(({ decision }) => decision)).toEqual(["deny"]);
});

test("import * as, import() and extmod() get an ExtmodError as data", async () => {
  const app = `import * as first from "${DENIED}";
    import { EXTMOD_ERROR, EXTMOD_ERROR_CODE, EXTMOD_ERROR_REASON, ExtmodError, extmod } from "extmod";
    console.log(EXTMOD_ERROR, EXTMOD_ERROR_CODE, EXTMOD_ERROR_REASON);
    for (const module of [first, await import("${DENIED}"), await extmod(new URL("${DENIED}"))]) {
      console.log(Object.keys(module).join(), module[EXTMOD_ERROR] instanceof ExtmodError, module[EXTMOD_ERROR][EXTMOD_ERROR_CODE]);
    }`;
  expect(await createProject({}, { "app.mjs": app }).ok("run app.mjs")).toBe(
    `__EXTMOD_ERROR code reason\n${"__EXTMOD_ERROR true NOT_ALLOWED\n".repeat(3)}`,
  );
});

test.for([
  `import { a } from "${DENIED}";`,
  `import a from "${DENIED}";`,
  `import a, * as all from "${DENIED}";`,
  `import "${DENIED}";`,
  `export * from "${DENIED}";`,
  `export * as all from "${DENIED}";`,
  `import * as all from "${DENIED}"; import { a } from "${DENIED}";`,
  `// import * as all from "${DENIED}";\nimport { a } from "${DENIED}";`,
])("an import that cannot inspect the error throws it: %s", async (statement) => {
  const catcher = `import { ExtmodError } from "extmod"; import("./app.mjs").catch((error) => console.log(error instanceof ExtmodError, error.code));`;
  const project = createProject(
    { scopes: { "https://other.example.com/": {} } },
    { "app.mjs": `${statement} console.log("ran");`, "catcher.mjs": catcher },
  );
  const result = await project.extmod("run app.mjs");
  expect(result).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringMatching(/ExtmodError.*NOT_ALLOWED/),
  });
  expect(result.stderr).not.toContain("does not provide");
  expect(await project.ok("run catcher.mjs")).toBe("true NOT_ALLOWED\n");
});

test.for(["static.mjs", "dynamic.mjs", "logged.mjs", DENIED])(
  "a thrown denial is printed once: %s",
  async (entry) => {
    const files = {
      "static.mjs": `import { a } from "${DENIED}";`,
      "dynamic.mjs": `await import("${DENIED}");`,
      "logged.mjs": `await import("${DENIED}").catch(console.error);`,
    };
    const { stderr } = await createProject({ onerror: "throw" }, files).extmod(`run ${entry}`);
    const timesOf = (text) => stderr.split(text).length - 1;
    expect(["NOT_ALLOWED", "No entry", "policy pin"].map(timesOf)).toEqual([1, 1, 1]);
    // Node 26 quotes the line of a hook that throws, whatever the error's stack says.
    if (NODE_MAJOR < 26 || entry !== "static.mjs") expect(stderr).not.toContain("new ExtmodError");
  },
);

test("a program's own handlers get all the fields of an uncaught denial", async () => {
  const print = "console.log(Object.keys(JSON.parse(JSON.stringify({ ...caught }))).sort().join())";
  const app = (event) =>
    `let caught; process.on("${event}", (error) => { caught = error; ${print}; ${event === "uncaughtException" ? `process.on("exit", () => ${print});` : ""} }); await import("./static.mjs");`;
  const project = createProject({}, { "static.mjs": `import { a } from "${DENIED}";` });
  for (const [event, times] of [
    ["uncaughtExceptionMonitor", 1],
    ["uncaughtException", 2],
  ]) {
    project.write("app.mjs", app(event));
    expect((await project.extmod("run app.mjs")).stdout).toBe("chain,code,hint,reason,url\n".repeat(times));
  }
});

test("a denied --import stops the program", async () => {
  const result = await createProject({}, { "app.mjs": "console.log('ran');" }).extmod(
    `run --import ${DENIED} app.mjs`,
  );
  expect(result).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("NOT_ALLOWED") });
});

test("valid code that trips the lexer is still judged", async () => {
  const origin = await startOrigin({
    "/odd.mjs": `import "${DENIED}"; label: {} /"/.test("");`,
    "/odder.mjs": `import "${DENIED}"; var quotient = function () {} / 2;`,
  });
  const session = projectFor(origin).session();
  expect((await session.load(`${origin.url}/odd.mjs`)).error.code).toBe("NOT_ALLOWED");
  // No spelling of this one can be lexed, so the denial comes when Node links it.
  expect((await session.load(`${origin.url}/odder.mjs`)).thrown.code).toBe("NOT_ALLOWED");
});

test("the error for bad JSON keeps a secret", async () => {
  const origin = await startOrigin({ "/bad.json": "{" });
  const session = projectFor(origin).session();
  const { thrown } = await session.load(`${origin.url}/bad.json?token=hunter2`, "json");
  expect(thrown).toEqual({
    name: "SyntaxError",
    message: expect.stringContaining("bad.json?token=REDACTED"),
  });
});

test("import() gets its error as data under node -e, on standard input and in a vm script", async () => {
  const print = "(module) => console.log(module.__EXTMOD_ERROR.code)";
  const script = `import("${DENIED}").then(${print})`;
  const project = createProject(
    {},
    {
      "vm.cjs": `require("node:vm").runInThisContext('import("${DENIED}")', { importModuleDynamically: (url) => import(url) }).then(${print})`,
    },
  );
  for (const [args, input] of [
    [["-e", script], ""],
    [["-"], script],
    [["--experimental-vm-modules", "vm.cjs"], ""],
  ])
    expect(await project.extmod(["run", ...args], { input }), args[0]).toMatchObject({
      status: 0,
      stdout: "NOT_ALLOWED\n",
    });
});

test("each of many denials has its own error", async () => {
  const app = `const pending = Array.from({ length: 300 }, (_, index) => import("${DENIED}?" + index));
    console.log((await Promise.all(pending)).filter((module, index) => module.__EXTMOD_ERROR.url.endsWith("?" + index)).length);`;
  expect(await createProject({}, { "app.mjs": app }).ok("run -ll error app.mjs")).toBe("300\n");
});

test("onerror throw makes every form throw", async () => {
  const project = createProject(
    { onerror: "throw" },
    { "app.mjs": `import * as all from "${DENIED}"; console.log("ran");` },
  );
  expect(await project.extmod("run app.mjs")).toMatchObject({ status: 1, stdout: "" });
  const session = project.session();
  expect((await session.load(DENIED)).thrown).toMatchObject({ name: "ExtmodError", code: "NOT_ALLOWED" });
  expect((await session.ask(`report(api.extmod("${DENIED}"))`)).thrown.code).toBe("NOT_ALLOWED");
});

test.for([`import * as all from "${DENIED}";`, `try { await import("${DENIED}"); } catch {}`])(
  "onerror exit ends the program with status 1: %s",
  async (statement) => {
    const project = createProject({ onerror: "exit" }, { "app.mjs": `${statement} console.log("ran");` });
    expect(await project.extmod("run app.mjs")).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("NOT_ALLOWED"),
    });
    expect(project.records).toMatchObject([{ decision: "deny" }]);
  },
);

test("a failure is not remembered", async () => {
  const good = "export const ok = true;";
  const origin = await startOrigin({ "/a.mjs": "tampered" });
  const session = createProject({
    resources: { [`${origin.url}/a.mjs`]: { integrity: sri(good) } },
  }).session();
  expect((await session.load(`${origin.url}/a.mjs`)).error.code).toBe("INTEGRITY_MISMATCH");
  origin.routes["/a.mjs"] = good;
  expect(await session.load(`${origin.url}/a.mjs`)).toEqual({ ok: true });
});

test("imports that are put off at the same time each get their own answer", async () => {
  const origin = await startOrigin({
    "*": ({ url }) => (url.includes("3") ? { status: 404 } : `export default "${url}";`),
  });
  const session = projectFor(origin).session();
  for (const round of ["a", "b"]) {
    const results = await session.ask(
      `Promise.all([1, 2, 3, 4].map((n) => load("${origin.url}/${round}" + n)))`,
    );
    expect(results.map((result) => result.default ?? result.error.url)).toEqual([
      `/${round}1`,
      `/${round}2`,
      `${origin.url}/${round}3`,
      `/${round}4`,
    ]);
  }
});

test("what a server sends stays text in errors and on the terminal", async () => {
  const origin = await startOrigin({
    "/a.mjs": 'import "\\u001b[2J\\u009b\\"); globalThis.injected = 1; //";',
  });
  const project = projectFor(origin);
  expect((await project.import(`${origin.url}/a.mjs`)).error.reason).toContain("globalThis.injected");
  const { stdout } = await project.extmod("audit");
  for (const text of [project.stderr, stdout])
    expect([...text].filter((mark) => mark === "\u001b" || mark === "\u009b")).toEqual([]);
});

test("extmod() takes its URL as a value, and only a remote one", async () => {
  const session = createProject().session();
  expect(
    (await session.ask(`report(api.extmod('https://x.example.com/"); globalThis.injected = ("'))`)).error
      .code,
  ).toBe("NOT_ALLOWED");
  expect(await session.ask("globalThis.injected")).toBe(null);
  expect((await session.ask('report(api.extmod("node:fs"))')).thrown.name).toBe("TypeError");
});
