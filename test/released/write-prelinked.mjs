// Writes a folder of test/released that holds a signed, prelinked graph. See README.md.
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin({}, { port: 8123 });
origin.overrides
  .set(
    "/a.js",
    'import { count, bump } from "./b.js"; export default () => [bump(), count, import.meta.url].join(" ");',
  )
  .set(
    "/b.js",
    'import "./a.js"; import { sep } from "node:path"; export let count = 0; export function bump() { return sep && ++count; }',
  );

mkdirSync(folder, { recursive: true });
writeFileSync(path.join(folder, "app.mjs"), `import a from "${origin.url}/a.js";\nconsole.log(a());\n`);
for (const command of [
  "init",
  "keygen me",
  "policy add-signer me --key me.pub",
  `policy add-scope ${origin.url}/ --require-pin --signer me --bundle pins.sigstore.json`,
  "policy pin app.mjs",
  "policy prelink app.mjs",
  "sign --pins --key me.key --out pins.sigstore.json",
  "run --strict app.mjs",
])
  await extmod(command);
await origin.stop();
keepFolder(["me.key", ".gitignore"]);
