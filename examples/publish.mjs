// Plays the publisher for the example in the working directory: it signs ./remote and serves it.
// The key is made on the first run, since a key in a repository would be no secret.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { startOrigin } from "./static-origin.mjs";

const bin = fileURLToPath(new URL("../bin/extmod.js", import.meta.url));
const extmod = (...words) => execFileSync(process.execPath, [bin, ...words], { stdio: "inherit" });

if (!existsSync("publisher.key")) extmod("keygen", "publisher");
const { imports, policy } = JSON.parse(readFileSync(".extmod.json", "utf8"));
const base = imports["remote/"];

if (policy.scopes[base].releases) {
  extmod("publish", "remote", "--base-url", base, "--key", "publisher.key", "--out", "site");
  extmod("serve", "site");
} else {
  const files = readdirSync("remote").filter((name) => !name.endsWith(".sigstore.json"));
  extmod("sign", ...files.map((name) => `remote/${name}`), "--key", "publisher.key");
  const origin = await startOrigin({ remote: "remote" }, { port: Number(new URL(base).port) });
  console.log(`Serving ./remote at ${origin.url}/remote/`);
}
