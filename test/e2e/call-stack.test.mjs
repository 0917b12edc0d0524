// A synchronous hook reads the kind of an import from Node's own frames, which a later Node will change.
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN } from "../helpers/project.mjs";

const STACKS = {
  "has no frames": "() => []",
  "has other names":
    '(...all) => real(...all).map((site) => ({ scriptName: site.scriptName.replace("/esm/", "/next/") }))',
  "has another caller of the loader": `(...all) => real(...all).map((site) =>
    ({ scriptName: site.scriptName.replace(/module_job|diagnostics_channel|initialize_import_meta/, "other") }))`,
  "cannot be read": '() => { throw new TypeError("gone"); }',
};

test.for(Object.keys(STACKS))("each kind of import works when the call stack %s", async (name) => {
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  const { url } = await startOrigin({
    "/turned": () => {
      release();
      return "";
    },
    "/ok/a.mjs": 'export const later = () => import("./b.mjs"), where = import.meta.resolve("./c.mjs");',
    "/ok/b.mjs": () => released.then(() => "export default 'b';"),
  });
  const project = createProject(
    { scopes: { [`${url}/ok/`]: OPEN } },
    {
      "stack.cjs": `const util = require("node:util"), real = util.getCallSites, changed = ${STACKS[name]};
        util.getCallSites = (...all) => { globalThis.wasAsked = true; return changed(...all); };`,
      "later.mjs": `export { default } from "${url}/ok/b.mjs";`,
      "app.mjs": `import Module from "node:module";
        import { later, where } from "${url}/ok/a.mjs";
        import * as denied from "${url}/denied.mjs";
        // The origin holds b.mjs back until this request, which a hook that blocked would never let out.
        setImmediate(() => fetch("${url}/turned"));
        const b = (await later()).default;
        console.log(JSON.stringify({
          b, where,
          denied: denied.__EXTMOD_ERROR.code,
          deniedLater: (await import("${url}/" + "other.mjs")).__EXTMOD_ERROR.code,
          local: (await import("./later.mjs")).default,
          resolved: import.meta.resolve("${url}/denied.mjs"),
          wasAsked: globalThis.wasAsked ?? !Module.registerHooks,
        }));`,
    },
  );
  expect(JSON.parse(await project.ok("run --require ./stack.cjs app.mjs"))).toEqual({
    b: "b",
    where: `${url}/ok/c.mjs`,
    denied: "NOT_ALLOWED",
    deniedLater: "NOT_ALLOWED",
    local: "b",
    resolved: `${url}/denied.mjs`,
    wasAsked: true,
  });
  expect(project.denials).toHaveLength(2);
});
