import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { projectFor } from "../helpers/project.mjs";
import { keyPair } from "../helpers/signing.mjs";

const TSCONFIG = {
  compilerOptions: { strict: true, noEmit: true, module: "nodenext", target: "esnext", types: [] },
};
const PLAIN = "export const v = 1;";
const declaring = (type) => `export declare const v: "${type}";`;
const withHeader = (body) => ({ body, headers: { "x-typescript-types": "/header.d.ts" } });
const SELF = '// @ts-self-types="./self.d.ts"\n';
const REFERENCE = '/// <reference types="./reference.d.ts" />\n';

/** Has the real tsc check that each URL's `v` has the type that is named, or `any` for none. */
function checking(types, before = {}) {
  const lines = Object.entries(types).map(
    ([url, type], index) => `${before[url] ?? ""}import { v as v${index} } from "${url}";
      export const is${index}: Name<typeof v${index}> = "${type}";`,
  );
  return `${lines.join("\n")}\ntype Name<T> = 0 extends 1 & T ? "any" : T;`;
}

async function compile(project) {
  project.write("tsconfig.json", TSCONFIG);
  project.link("typescript");
  const { status, stderr } = await project.extmod("types");
  expect(await project.node(["node_modules/typescript/bin/tsc"])).toMatchObject({ stdout: "", status: 0 });
  expect(status).toBe(0);
  return stderr;
}

test("types follows the comments that name a module's declarations, in Deno's order", async () => {
  const modules = {
    "/self.js": [SELF + PLAIN, "self"],
    "/licensed.js": [
      `#!/usr/bin/env node\n/* MIT */\n/* @ts-self-types = './self.d.ts' */\r\n${PLAIN}`,
      "self",
    ],
    "/late.js": [`${PLAIN}\n${SELF}${REFERENCE}`, "any"],
    "/documented.js": [`/**\n * ${SELF} */\n${PLAIN}`, "any"],
    "/reference.js": [REFERENCE + PLAIN, "reference"],
    "/package.js": [`/// <reference types="node" />\n${PLAIN}`, "any"],
    "/both.js": [REFERENCE + SELF + PLAIN, "self"],
    "/headed.js": [withHeader(REFERENCE + PLAIN), "reference"],
    "/own.ts": [`${SELF}export const v = "own" as const;`, "own"],
    "/ts-types.ts": ['// @ts-types="./self.d.ts"\nexport {\n  v,\n} from "./plain.js";', "self"],
    "/deno-types.ts": ['// @deno-types=./self.d.ts\nimport { v } from "./plain.js"; export { v };', "self"],
    "/stray.ts": ['// @ts-types="./self.d.ts"\nconst a = 1;\nexport { v } from "./plain.js";', "any"],
    "/all.js": ['// @ts-types="./self.d.ts"\nexport * from "./plain.js";', "self"],
    "/global.ts": ['/// <reference types="./global.d.ts" />\nexport const v: Global = "global";', "global"],
    "/through.js": ['// @ts-self-types="./through.d.ts"\nexport * from "./licensed.js";', "self"],
    "/named.js": [withHeader(PLAIN), "reference"],
  };
  const origin = await startOrigin({
    ...Object.fromEntries(Object.entries(modules).map(([path, [route]]) => [path, route])),
    ...Object.fromEntries(["self", "reference", "header"].map((name) => [`/${name}.d.ts`, declaring(name)])),
    "/plain.js": PLAIN,
    "/global.d.ts": '/// <reference path="more.d.ts" />\ntype Global = More;',
    "/more.d.ts": 'declare type More = "global";',
    "/through.d.ts": 'export * from "./licensed.js";',
  });
  const types = Object.entries(modules).map(([path, [, type]]) => [origin.url + path, type]);
  const before = {
    [`${origin.url}/named.js`]: `// @ts-types="${origin.url}/reference.d.ts"\n`,
    [`${origin.url}/late.js`]: '// @ts-types="./mine.d.ts"\n',
  };
  const stderr = await compile(
    projectFor(origin, { "app.mts": checking(Object.fromEntries(types), before) }),
  );
  expect(stderr.trim().split("\n")).toEqual([expect.stringContaining('"./mine.d.ts"')]);
});

test("types sends no request for an import in a comment or a string", async () => {
  const origin = await startOrigin();
  const examples = `/**\n * import { a } from "./never.ts";\n * import type { B } from "${origin.url}/never.ts";\n */
    // export * from "./never.js";
    export type Example = 'import("./never.ts")' | \`import "./never.ts"\`;\n`;
  Object.assign(origin.routes, {
    "/a.ts": `${examples}export { v } from "./b.js";`,
    "/b.js": withHeader(PLAIN),
    "/header.d.ts": examples + declaring("header"),
    "/only-types.ts": "export type Only = 1;",
  });
  const app = `${examples}import type { Only } from "only"; export const one: Only = 1;
    ${checking({ [`${origin.url}/a.ts`]: "header" })}`;
  const project = projectFor(
    origin,
    { "app.mts": app },
    { imports: { only: `${origin.url}/only-types.ts` } },
  );
  expect([await compile(project), origin.paths().sort()]).toEqual(["", Object.keys(origin.routes).sort()]);
  expect(project.read("extmod-env.d.ts")).toContain('* import { a } from "./never.ts";');
});

test("types reads the declaration files of a release", async () => {
  const keys = keyPair();
  const origin = await startOrigin({
    "*": ({ url }) => (project.has(`site${url}`) ? project.read(`site${url}`) : { status: 404 }),
  });
  const base = `${origin.url}/`;
  const project = projectFor(
    origin,
    {
      "me.key": keys.privateKey,
      ".lib/named.js": SELF + PLAIN,
      ".lib/self.d.ts": 'export * from "./inner.js";',
      ".lib/inner.d.ts": declaring("inner"),
      ".lib/beside.mjs": PLAIN,
      ".lib/beside.d.mts": declaring("beside"),
      ".lib/alone.js": PLAIN,
      "app.mts": checking({
        [`${base}named.js`]: "inner",
        [`${base}beside.mjs`]: "beside",
        [`${base}alone.js`]: "any",
      }),
    },
    {
      signers: { me: { publicKey: keys.publicKey } },
      scopes: { [base]: { releases: true, signers: ["me"] } },
    },
  );
  await project.ok(`publish .lib --base-url ${base} --key me.key --out site`);
  expect(await compile(project)).toBe("");
});

test("the error of a module that types has declared can be read, and need not be", async () => {
  const origin = await startOrigin({ "/a.ts": "export const double = (n: number): number => n * 2;" });
  const url = `"${origin.url}/a.ts"`;
  const app = `import { EXTMOD_ERROR, type Extmod, type ExtmodError, type ExtmodErrorCode, extmod, live, watch } from "extmod";
    type A = typeof import(${url});
    const m = await extmod<A>(${url});
    export const unchecked: number = m.double(1);
    export const whole: A = m;
    if (m[EXTMOD_ERROR]) m[EXTMOD_ERROR].code satisfies ExtmodErrorCode;
    else m.double(1);
    export const error: ExtmodError | undefined = m[EXTMOD_ERROR];
    for await (const each of watch<A>(${url})) if (each[EXTMOD_ERROR]) each[EXTMOD_ERROR].hint;
    const { current } = await live<A>(${url}, { accept: (next) => !next[EXTMOD_ERROR]?.code });
    if (current[EXTMOD_ERROR]) current[EXTMOD_ERROR].code;
    const imported = await import(${url});
    if (imported[EXTMOD_ERROR]) imported[EXTMOD_ERROR].expected;
    export const same: Extmod<A> = m;

    const own = await extmod<{ ok: boolean }>(${url});
    // @ts-expect-error
    own.ok satisfies boolean;
    const untyped = await extmod(${url});
    if (untyped[EXTMOD_ERROR]) untyped[EXTMOD_ERROR].code;
    export function unwrap<T>(module: Extmod<T>): T {
      if (module[EXTMOD_ERROR]) throw new Error(module[EXTMOD_ERROR].code);
      return module as T;
    }
    export const errorOf = <T,>(module: Extmod<T>): ExtmodError | undefined => module[EXTMOD_ERROR];
    export const wrap = <T,>(module: T & { [EXTMOD_ERROR]?: undefined }): Extmod<T> => module;
    export const inferred: boolean = unwrap(own).ok;
    export const loose: Extmod<unknown>[] = [own, m, untyped];`;
  expect(await compile(projectFor(origin, { "app.mts": app }))).toBe("");
});
