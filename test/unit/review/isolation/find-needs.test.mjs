import { expect, test } from "vitest";
import { findNeeds } from "../../../../src/review/isolation/find-needs.ts";
import { looksHarmless, looksSecret } from "../../../../src/review/isolation/secrets.ts";

const API = "https://api.example.com/v1/";

test.for([
  ["new URL(a); const setTimeout = 1; setTimeout; JSON.parse(a); Function('')", "globals URL"],
  ["typeof Intl; typeof globalThis.crypto; globalThis.URL = 1", ""],
  ["typeof window !== 'undefined' && window.a; define(); globalThis.registry", ""],
  [
    "globalThis.crypto.a; self['URL']; global?.Intl",
    "globals Intl,globals URL,globals crypto,globals global,globals self",
  ],
  ["const g = a ? globalThis : {}; g.atob(); const { btoa: b } = g", "globals atob,globals btoa"],
  ["const g = globalThis; const h = g.globalThis || h; h.console.log()", "globals console"],
  ["new Date(0); Date.UTC(1); Date.parse(a); a instanceof Date; Date.prototype", ""],
  ...["Date.now()", "new Date", "Date(1)", "new Date(...a)", "f(Date)", "class A extends Date {}"].map(
    (code) => [code, "globals Date"],
  ),
  ["import root from 'a'; root.Date.now()", "globals Date"],
  ["import types from 'a'; f(types.Date)", ""],
  ["Math.max(1); const { floor } = Math; const M = Math; M.abs(1)", ""],
  ...[
    "Math.random()",
    "Math[a]",
    "f(Math)",
    "const { random } = Math",
    "export const M = Math",
    "const { ...all } = Math",
  ].map((code) => [code, "globals Math"]),
  ["process.env.A; process.env['B']; const { C, D: d = 1 } = process.env", "env A,env B,env C,env D"],
  ["process && process.env && globalThis.process?.env?.A", "env A"],
  ["const { env, env: { B } } = process; env.A", "env A,env B"],
  ["process.env[a]", "env *"],
  ["process.env['a b']", "env *"],
  ["process.cwd(); Buffer.from(a)", "globals Buffer,globals process"],
  [`fetch("${API}a?token=1")`, `fetch ${API}a`],
  [
    `const API = "${API}"; fetch(API + "a/b" + c); fetch(\`\${API}d/\${e}\`)`,
    `fetch ${API}a/,fetch ${API}d/`,
  ],
  ['fetch("https://api.example.com" + a); fetch("https://me:pw@h/"); f(fetch)', "fetch *"],
])("%s needs %j", ([code, needs]) => {
  const found = findNeeds(code).map(({ kind, name }) => `${kind} ${name}`);
  expect(found.sort().join()).toBe(needs);
});

test("a variable is secret, doubtful or harmless by its name", () => {
  const secret =
    "GITHUB_TOKEN apiKey CLIENT_SECRET PGPASSWORD DATABASE_URL SENTRY_DSN BASIC_AUTH GH_PAT CREDENTIALS".split(
      " ",
    );
  const doubtful = ["API_URL", "HTTPS_PROXY", "AWS_PROFILE"];
  const harmless = ["NODE_ENV", "DEBUG", "TZ", "NO_COLOR", "LOG_LEVEL", "PATH"];
  const all = [...secret, ...doubtful, ...harmless];
  expect([all.filter(looksSecret), all.filter(looksHarmless)]).toEqual([secret, harmless]);
});
