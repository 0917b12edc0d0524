// Plays the security team, which publishes the baseline, and the platform team, which publishes shared code.
// The keys are made on the first run, since a key in a repository would be no secret.
import { execFileSync, spawn } from "node:child_process";
import { existsSync, readFileSync, renameSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";

const bin = path.join(
  path.dirname(createRequire(import.meta.url).resolve("extmod/package.json")),
  "bin/extmod.js",
);
const extmod = (...words) => execFileSync(process.execPath, [bin, ...words], { stdio: "inherit" });
const read = (file) => JSON.parse(readFileSync(file, "utf8"));

if (!existsSync("security.key")) extmod("keygen", "security");
if (!existsSync("platform.key")) {
  extmod("keygen", "platform");
  // The baseline names this key, so it is published with the baseline.
  renameSync("platform.pub", "company/platform.pub");
}

for (const [folder, key, base] of [
  ["company", "security.key", new URL(".", read("follow-company.json").baseline.url).href],
  ["shared", "platform.key", Object.keys(read("company/baseline.json").policy.scopes)[0]],
]) {
  extmod("publish", folder, "--base-url", base, "--key", key, "--out", `site/${folder}`);
  spawn(process.execPath, [bin, "serve", `site/${folder}`], { stdio: "inherit" });
}
