import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { OPEN, projectFor } from "../helpers/project.mjs";

const DENIED = "https://denied.example.com/a.mjs";

// pino loads at the first message, which may come after isolation has frozen the built-ins.
test.for([
  ["plainly", {}, {}],
  ["confined", { permissions: { read: ["./"] } }, {}],
  ["with an isolated module", {}, { isolate: true }],
])("--log-output json writes one record a line, for a program that runs %s", async ([, policy, scope]) => {
  const origin = await startOrigin({ "/m.js": "export const v = 1;" });
  const app = `await import("${origin.url}/m.js"); await import("${DENIED}"); console.log(Object.isFrozen(Object.prototype));`;
  const project = projectFor(
    origin,
    { "app.mjs": app },
    { ...policy, scopes: { [`${origin.url}/`]: { ...OPEN, ...scope } } },
  );
  const { stdout, stderr } = await project.extmod("run --log-output json app.mjs");
  expect(stdout, stderr).toBe(`${scope.isolate === true}\n`);
  const lines = stderr.split("\n").filter((line) => line.includes(DENIED));
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { name: "extmod", code: "NOT_ALLOWED", url: DENIED },
  ]);
});
