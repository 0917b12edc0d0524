// Writes a folder of test/released that holds a policy with `isolate`, and its log. See README.md.
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin({}, { port: 8123 });
const { url } = origin;
origin.overrides.set(
  "/rules/m.js",
  `export default [typeof URL, typeof setTimeout, process.env.MODE, await fetch("${url}/other").catch((error) => error.code)].join(" ");
export const ask = () => fetch("${url}/api/rate");`,
);
const isolate = { globals: ["URL"], env: ["MODE"], fetch: [`${url}/api/`] };
const scopes = { [`${url}/rules/`]: { integrity: false, isolate } };

mkdirSync(folder, { recursive: true });
writeFileSync(
  path.join(folder, ".extmod.json"),
  JSON.stringify({ version: "1.0", aliases: {}, policy: { scopes, resources: {} } }, null, 2),
);
writeFileSync(
  path.join(folder, "app.mjs"),
  `import seen, { ask } from "${url}/rules/m.js";\nconsole.log(seen);\nif (process.argv[2]) await ask();\n`,
);
await extmod("policy pin app.mjs");
await extmod("run app.mjs ask", { MODE: "test" });
await origin.stop();
keepFolder();
