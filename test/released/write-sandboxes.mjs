// Writes a folder of test/released that holds a policy with `sandbox`, its signed pins, and its log. See README.md.
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin({}, { port: 8123 });
const url = `${origin.url}/plugins/m.js`;
origin.overrides.set(
  "/plugins/m.js",
  "export const clock = () => typeof Date.now(); export function loop() { for (;;); }",
);
const sandbox = { timeout: 500, memoryMb: 32, globals: ["Date"] };
const scope = { integrity: false, sandbox, signers: ["k"], bundle: "pins.sigstore.json" };
const app = (api) => `import { sandbox } from "${api}";
const plugin = await sandbox("${url}");
console.log(await plugin.call("clock"), await plugin.call("loop").catch(({ code }) => code));
`;
const files = {
  ".extmod.json": JSON.stringify(
    {
      version: "1.0",
      strict: true,
      aliases: {},
      signers: { k: { publicKey: "test-only.pub" } },
      policy: { scopes: { [`${origin.url}/plugins/`]: scope }, resources: {} },
      limits: { sandboxProcesses: 2, sandboxIdleMs: 5000 },
    },
    null,
    2,
  ),
  "app.mjs": app("extmod"),
  "here.mjs": app(pathToFileURL(path.resolve(process.argv[3], "../../dist/index.mjs"))),
};

mkdirSync(folder, { recursive: true });
await extmod("keygen test-only");
for (const [name, text] of Object.entries(files)) writeFileSync(path.join(folder, name), text);
for (const command of [
  "policy pin app.mjs",
  "sign --pins --key test-only.key --out pins.sigstore.json",
  "run here.mjs",
])
  await extmod(command);
await origin.stop();
keepFolder(["here.mjs", "test-only.key", ".gitignore"]);
