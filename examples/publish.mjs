// Plays the publisher for the example in the working directory. It publishes that example's ./remote, or else builds
// ../widget, and serves the site. The key is made on the first run, since a key in a repository would be no secret.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const bin = fileURLToPath(new URL("../bin/extmod.js", import.meta.url));
const extmod = (...words) => execFileSync(process.execPath, [bin, ...words], { stdio: "inherit" });

if (!existsSync("publisher.key")) extmod("keygen", "publisher");
const [base] = Object.values(JSON.parse(readFileSync(".extmod.json", "utf8")).imports);
const source = existsSync("remote") ? ["remote"] : ["../widget", "--build"];

extmod("publish", ...source, "--base-url", base, "--key", "publisher.key", "--out", "site");
extmod("serve", "site");
