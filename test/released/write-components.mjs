// Writes a folder of test/released that holds a policy with `ssr`, its signed pins, and its log. See README.md.
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin({}, { port: 8123 });
const url = `${origin.url}/ui/m.js`;
origin.overrides.set("/ui/m.js", '"use client"; import "@acme/theme"; export default () => "cart";');
const write = (name, text) => writeFileSync(path.join(folder, name), text);
const scopes = {
  [`${origin.url}/ui/`]: { integrity: false, ssr: true, signers: ["k"], bundle: "pins.sigstore.json" },
};
const app = (server) =>
  `import { remoteComponent } from "${server}";\nconst cart = await remoteComponent("${url}");\nconsole.log(cart.ssr ?? cart.__EXTMOD_ERROR.code);\n`;

mkdirSync(folder, { recursive: true });
await extmod("keygen test-only");
const document = {
  version: "1.0",
  strict: true,
  aliases: {},
  signers: { k: { publicKey: "test-only.pub" } },
  policy: { scopes, resources: {} },
  client: { shared: ["@acme/theme"] },
};
write(".extmod.json", JSON.stringify(document, null, 2));
write("app.mjs", app("extmod/server"));
write("here.mjs", app(pathToFileURL(path.resolve(process.argv[3], "../../dist/server.mjs"))));
await extmod("policy pin app.mjs");
await extmod("sign --pins --key test-only.key --out pins.sigstore.json");
await extmod("run here.mjs");
await origin.stop();
keepFolder(["here.mjs", "test-only.key", ".gitignore"]);
