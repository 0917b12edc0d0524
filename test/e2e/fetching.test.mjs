import { describe, expect, test } from "vitest";
import { redirect, sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";

describe("redirects", () => {
  test("each hop is judged before it is requested", async () => {
    const other = await startOrigin({ "*": BODY });
    const origin = await startOrigin({
      "/out.mjs": redirect(`${other.url}/a.mjs`),
      "/file.mjs": redirect(import.meta.url),
      "/data.mjs": redirect("data:text/javascript,1"),
    });
    const session = projectFor(origin).session();
    for (const path of ["/out.mjs", "/file.mjs", "/data.mjs"])
      expect((await session.load(origin.url + path)).error.code).toBe("NOT_ALLOWED");
    expect(other.requests).toEqual([]);
  });

  test("a target whose query looks secret keeps its own pin and deny, cached or not", async () => {
    const origin = await startOrigin({ "/a.mjs": redirect("/m.mjs?key=app"), "/m.mjs": BODY });
    const project = projectFor(origin);
    const codeUnder = (entry, flags) => {
      project.setPolicy({
        scopes: { [origin.url]: OPEN },
        resources: { [`${origin.url}/m.mjs?key=app`]: entry },
      });
      return project.codeOf(`${origin.url}/a.mjs`, { flags });
    };
    expect(await codeUnder({ integrity: sri("other") })).toBe("INTEGRITY_MISMATCH");
    expect(await codeUnder({ integrity: sri(BODY) })).toBe(undefined);
    expect(await codeUnder({ deny: true })).toBe("NOT_ALLOWED");
    expect(await codeUnder({ deny: true }, ["--cached-only"])).toBe("NOT_CACHED");
  });

  test("a redirect gives a pinned module no more dependencies, and its imports no weaker rule", async () => {
    const bodies = { "builtin.mjs": "import 'node:os';", "relative.mjs": "export { ok } from './dep.mjs';" };
    const origin = await startOrigin({
      "/open/dep.mjs": BODY,
      "*": ({ url }) =>
        url.startsWith("/open/") ? bodies[url.slice(6)] : redirect(url.replace("/held/", "/open/")),
    });
    const resources = {
      [`${origin.url}/builtin/builtin.mjs`]: { integrity: sri(bodies["builtin.mjs"]) },
      [`${origin.url}/held/relative.mjs`]: { integrity: sri(bodies["relative.mjs"]) },
    };
    origin.routes["/builtin/builtin.mjs"] = redirect("/open/builtin.mjs");
    const session = createProject({
      scopes: {
        [`${origin.url}/open/`]: OPEN,
        [`${origin.url}/held/`]: { integrity: false, dependencies: true },
      },
      resources,
    }).session();
    for (const url of Object.keys(resources))
      expect((await session.load(url)).error?.code, url).toBe("DEPENDENCY_DENIED");
  });

  test("a cached redirect gives way to one that the policy pins, and an alias of a pinned module stays live", async () => {
    const version = (n) => `export default ${n};`;
    const origin = await startOrigin({
      "/a.mjs": redirect("/1.mjs"),
      "/1.mjs": version(1),
      "/2.mjs": version(2),
      "/latest": redirect("/2.mjs"),
    });
    const project = projectFor(origin);
    await project.import(`${origin.url}/a.mjs`);
    project.editPolicy(({ policy }) =>
      Object.assign(policy.resources, { [`${origin.url}/1.mjs`]: { redirect: "./2.mjs" } }),
    );
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 2 });
    project.setPolicy({
      scopes: { [origin.url]: OPEN },
      resources: { [`${origin.url}/2.mjs`]: { integrity: sri(version(2)) } },
    });
    expect(await project.import(`${origin.url}/latest`)).toEqual({ default: 2 });
    origin.routes["/latest"] = redirect("/1.mjs");
    expect(await project.import(`${origin.url}/latest`)).toEqual({ default: 1 });
  });

  test("ten are followed, and the eleventh is not", async () => {
    const origin = await startOrigin({ "/0": BODY, "*": ({ url }) => redirect(`/${url.slice(1) - 1}`) });
    const session = projectFor(origin).session();
    expect((await session.load(`${origin.url}/11`)).error.code).toBe("TOO_MANY_REDIRECTS");
    expect(origin.paths()).not.toContain("/0");
    expect(await session.load(`${origin.url}/10`)).toEqual({ ok: true });
  });

  test("a pinned redirect is followed without asking the network", async () => {
    const origin = await startOrigin({ "/2.1/a.mjs": BODY });
    const project = createProject({
      resources: {
        [`${origin.url}/latest.mjs`]: { redirect: `${origin.url}/2.1/a.mjs` },
        [`${origin.url}/2.1/a.mjs`]: { integrity: sri(BODY) },
      },
    });
    expect(await project.import(`${origin.url}/latest.mjs`)).toEqual({ ok: true });
    expect(origin.paths()).toEqual(["/2.1/a.mjs"]);
  });
});

describe("timeouts", () => {
  test("each covers its own phase, and names its flag", async () => {
    const origin = await startOrigin({
      "/silent.mjs": () => undefined,
      "/unfinished.mjs": (_, response) => void response.write("export"),
    });
    const project = projectFor(origin);
    const headers = await project.import(`${origin.url}/silent.mjs`, {
      flags: ["--resolverTimeoutMs", "200"],
    });
    expect(headers.error).toMatchObject({
      code: "TIMEOUT",
      hint: expect.stringContaining("--resolverTimeoutMs"),
    });
    const body = await project.import(`${origin.url}/unfinished.mjs`, {
      flags: ["--loader-timeout-ms=1500"],
    });
    expect(body.error).toMatchObject({ code: "TIMEOUT", hint: expect.stringContaining("--loaderTimeoutMs") });
  });
});

test("a graph is fetched in parallel", async () => {
  const names = Array.from({ length: 16 }, (_, index) => `./leaf${index}.mjs`);
  const waiting = [];
  const origin = await startOrigin({
    "/a.mjs": `${names.map((name) => `import "${name}";`).join("")} ${BODY}`,
    // No leaf is answered until all of them have been asked for.
    "*": () =>
      new Promise(
        (resolve) => waiting.push(resolve) === names.length && waiting.map((answer) => answer(BODY)),
      ),
  });
  expect(await projectFor(origin).import(`${origin.url}/a.mjs`)).toEqual({ ok: true });
});

test("a pinned chain is fetched at once, not level by level", async () => {
  const body = (level) => (level === 9 ? BODY : `export { ok } from "./${level + 1}.mjs";`);
  const origin = await startOrigin({ "*": ({ url }) => body(Number.parseInt(url.slice(1), 10)) });
  const project = createProject();
  await project.ok(`policy pin ${origin.url}/0.mjs`);
  const waiting = [];
  origin.routes["*"] = ({ url }) =>
    new Promise(
      (resolve) =>
        waiting.push(() => resolve(body(Number.parseInt(url.slice(1), 10)))) === 10 &&
        waiting.map((answer) => answer()),
    );
  expect(await project.import(`${origin.url}/0.mjs`, { flags: ["--clear-cache"] })).toEqual({ ok: true });
});
