// Writes a folder of test/released that holds a policy with `isolate`, and its log. See README.md.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { startOrigin } from "../../examples/static-origin.mjs";

const [name, bin, folder] = process.argv.slice(2);
const env = { EXTMOD_CACHE_DIR: "cache", EXTMOD_AUDIT_DIR: "audit", MODE: "test" };
const extmod = (words) =>
  promisify(execFile)(process.execPath, [path.resolve(bin), ...words.split(" ")], { cwd: folder, env });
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
await extmod("run app.mjs ask");
await origin.stop();
cpSync(folder, new URL(name, import.meta.url), { recursive: true, force: false, errorOnExist: true });
rmSync(folder, { recursive: true });
