// Writes a folder of test/released whose signature over the pins covers the policy's fields. See README.md.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin({}, { port: 8123 });
origin.overrides
  .set("/a.js", 'import b from "./b.js"; export default b;')
  .set("/b.js", 'export default "b";')
  .set("/c.js", 'import { sep } from "node:path"; export default sep && "c";');

mkdirSync(folder, { recursive: true });
writeFileSync(path.join(folder, "app.mjs"), 'import a from "a";\nconsole.log(a);\n');
for (const command of [
  "init",
  "keygen me",
  "policy add-signer me --key me.pub",
  `policy add-scope ${origin.url}/ --require-pin --signer me --bundle pins.sigstore.json`,
  `policy pin ${origin.url}/a.js ${origin.url}/c.js ${origin.url}/b.js?token=test-only`,
])
  await extmod(command);

const file = path.join(folder, ".extmod.json");
const document = JSON.parse(readFileSync(file, "utf8"));
const { resources } = document.policy;
document.imports = { a: `${origin.url}/latest`, blocked: null };
resources[`${origin.url}/latest`] = { redirect: `${origin.url}/a.js` };
resources[`${origin.url}/a.js`].dependencies = { "./b.js": `${origin.url}/c.js` };
resources["./other.mjs"] = { dependencies: { os: "node:path" } };
writeFileSync(file, `${JSON.stringify(document, null, 2)}\n`);

await extmod("sign --pins --key me.key --out pins.sigstore.json");
await extmod(`run --strict --allow-import ${origin.url}/more/ app.mjs`);
await origin.stop();
keepFolder(["me.key", ".gitignore"]);
