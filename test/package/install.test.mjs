import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { Spec, Validation } from "@cyclonedx/cyclonedx-library";
import { publint } from "publint";
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT, onPath, requirePosix, requireTool, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

async function run(cwd, command, ...args) {
  const result = await start(command, args, { cwd, input: "" }).done;
  expect(result, `${command} ${args.join(" ")}: ${result.stdout}`).toMatchObject({ status: 0 });
  return result.stdout;
}

const TYPED = `const module: Extmod<{ ok: boolean }> = await extmod<{ ok: boolean }>("https://cdn.example.com/a.mjs");
  const error: ExtmodError | undefined = module[EXTMOD_ERROR];
  const ok: boolean = module[EXTMOD_ERROR] ? false : module.ok;
  // @ts-expect-error
  await extmod("https://cdn.example.com/a.mjs", "xml");
  const stop: () => void = logTo(console);
  const { stale, expires } = (await live("https://cdn.example.com/a.mjs")).status;
  type Rule = { price(order: { total: number }, code?: string): Promise<number>; name(): string; limit: number };
  const rule = await sandbox<Rule>("https://cdn.example.com/a.mjs", {
    host: { lookup: (id: string) => id.length },
    accept: async ({ call }) => (await call("name")).startsWith("a"),
  });
  const price: number = await rule.call("price", { total: 1 });
  // @ts-expect-error
  await rule.call("price", { total: "1" });
  // @ts-expect-error
  await rule.call("limit");
  // @ts-expect-error
  const name: number = await rule.call("name");
  const untyped: unknown = await (await sandbox("https://cdn.example.com/a.mjs")).call("any", 1, "two");
  return [price, name, untyped, error?.code, ok, serveBundle, stop, stale, expires?.getTime(), ({} as AuditRecord).labels?.service];`;
const TYPED_FILE = `import { EXTMOD_ERROR, type Extmod, type AuditRecord, type ExtmodError, extmod, live, logTo, sandbox } from "extmod"; import { serveBundle } from "extmod/server";
  import esbuild from "extmod/esbuild"; import vite from "extmod/vite"; import rollup from "extmod/rollup"; import webpack from "extmod/webpack";
  export const plugins = [esbuild().setup, vite({ strict: true }), rollup({ platform: "server" }), webpack().apply];
  // @ts-expect-error
  vite({ platform: "node" });
  export async function use() { ${TYPED} }`;

/** Installs `spec` in an empty project, and uses the package in each of its ways. */
async function installAndUse(spec) {
  const origin = await startOrigin({ "/a.ts": "export const ok: boolean = true;" });
  const url = `${origin.url}/a.ts`;
  const project = createProject(null, {
    "package.json": { private: true },
    "app.mjs": `import { ok } from "${url}"; import { EXTMOD_ERROR } from "extmod"; console.log(ok, EXTMOD_ERROR);`,
    "app.cjs": `require("extmod").extmod("${url}").then(({ ok }) => console.log(ok));`,
    "typed.mts": TYPED_FILE,
    "typed.cts": TYPED_FILE,
    "tsconfig.json": {
      compilerOptions: { strict: true, noEmit: true, module: "nodenext", target: "esnext", types: [] },
    },
  });
  project.remove("node_modules");
  const cwd = project.folder;
  await run(cwd, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", spec);
  const installed = readdirSync(project.path("node_modules")).filter((name) => !name.startsWith("."));
  const { packages } = JSON.parse(readFileSync(path.join(CHECKOUT, "package-lock.json"), "utf8"));
  const needed = Object.keys(packages).filter((name) => name !== "" && !packages[name].dev);
  expect(installed).toEqual([...new Set([...needed.map((name) => name.split("/")[1]), "extmod"])].sort());
  expect(Object.keys(packages[""].dependencies)).toEqual(["esbuild", "pino"]);
  const bin = project.path("node_modules/.bin/extmod");
  await run(cwd, bin, "init", "--template", "pinned-cdn");
  await run(cwd, bin, "policy", "pin", url);
  expect(await run(cwd, bin, "run", "app.mjs")).toBe("true __EXTMOD_ERROR\n");
  expect(await run(cwd, process.execPath, "--import", "extmod/register", "app.mjs")).toBe(
    "true __EXTMOD_ERROR\n",
  );
  expect(await run(cwd, bin, "run", "--audit-transport", "pino/file", "app.mjs")).toContain('"decidedAt"');
  expect(await run(cwd, process.execPath, "app.cjs")).toBe("true\n");
  await run(cwd, process.execPath, path.join(CHECKOUT, "node_modules/typescript/bin/tsc"));
  return project;
}

/** What git would hold of the working tree, so that no test builds in the checkout. */
async function copyOfSources(context) {
  requirePosix(context, "npm without a shell");
  requireTool(
    context,
    onPath("git") && existsSync(path.join(CHECKOUT, ".git")),
    "the package tests need a git checkout",
  );
  const { folder } = createProject(null);
  const names = (
    await run(CHECKOUT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
  ).split("\0");
  for (const name of names.filter((file) => file && existsSync(path.join(CHECKOUT, file))))
    cpSync(path.join(CHECKOUT, name), path.join(folder, "extmod", name));
  return path.join(folder, "extmod");
}

test("the tarball passes publint, carries its licences and its SBOM, and works when installed", {
  timeout: 300_000,
}, async (context) => {
  const sources = await copyOfSources(context);
  cpSync(path.join(CHECKOUT, "node_modules"), path.join(sources, "node_modules"), {
    recursive: true,
    verbatimSymlinks: true,
  });
  const tarball = path.join(sources, (await run(sources, "npm", "pack", "--silent")).trim());
  expect(
    (
      await publint({ pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer }, strict: true })
    ).messages.filter(({ type }) => type !== "suggestion"),
  ).toEqual([]);
  const project = await installAndUse(tarball);
  expect(project.read("node_modules/extmod/LICENSE")).toContain("MIT License");
  const sbom = project.read("node_modules/extmod/dist/sbom.cdx.json");
  expect(await new Validation.JsonStrictValidator(Spec.Version.v1dot6).validate(sbom)).toBeNull();
  const { packages } = JSON.parse(readFileSync(path.join(CHECKOUT, "package-lock.json"), "utf8"));
  for (const name of [
    "undici",
    "commander",
    "pino",
    "@sigstore/verify",
    "ajv",
    "unplugin",
    "webpack-virtual-modules",
  ]) {
    expect(project.read("node_modules/extmod/dist/THIRD-PARTY-NOTICES.txt")).toContain(`\n${name} `);
    const purl = `pkg:npm/${name.replace("@", "%40")}@${packages[`node_modules/${name}`].version}`;
    expect(JSON.parse(sbom).components).toContainEqual(expect.objectContaining({ purl }));
  }
  for (const file of project.files("node_modules/extmod"))
    expect(project.read(file), file).not.toContain(sources);
});

test("a git URL installs and works", { timeout: 600_000 }, async (context) => {
  const sources = await copyOfSources(context);
  await run(sources, "git", "init", "--quiet");
  await run(sources, "git", "add", ".");
  await run(
    sources,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "-m",
    "Test",
  );
  await installAndUse(`git+file://${sources}`);
});
