// Writes a folder of test/released with a baseline file, a published baseline and its state. See README.md.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin(
  { company: path.join(folder, "site"), flags: path.join(folder, "flags-site") },
  { port: 8123 },
);
const write = (file, content) => {
  mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
  writeFileSync(
    path.join(folder, file),
    typeof content === "string" ? content : `${JSON.stringify(content, null, 2)}\n`,
  );
};
const change = (file, fields) =>
  write(file, { ...JSON.parse(readFileSync(path.join(folder, file), "utf8")), ...fields });
const state = { EXTMOD_STATE_DIR: "state" };
const run = async (...commands) => {
  for (const command of commands) await extmod(command, state);
};

const BAD = "export default 'bad';";
write("flags/m.js", 'import { EOL } from "node:os"; export default EOL && "good";');
write("flags/bad.js", BAD);
const imports = ["m", "bad"].map((name) => `await import("${origin.url}/flags/${name}.js")`);
write(
  "app.mjs",
  `console.log([${imports.join(", ")}].map((each) => each.default ?? each.__EXTMOD_ERROR.code).join());\n`,
);
write("company/baseline.json", {
  version: "1.0",
  strict: true,
  onrevoked: "exit",
  denyDependencies: ["node:vm"],
});
write("local.json", { version: "1.0", reportOnly: true, denyDependencies: ["node:os"] });
const lasting = "--expires 36500d --key test-only.key";
await run(
  "init --baseline local.json",
  "keygen test-only",
  "keygen stolen",
  "policy add-signer me --key test-only.pub --inline",
  "policy add-signer security --key test-only.pub -p local.json",
  `policy add-scope ${origin.url}/flags/ --signer me --releases --pin-by-release`,
  `policy revoke sha256:${createHash("sha256").update(BAD).digest("hex")} --reason INC-204 -p company/baseline.json`,
  "policy revoke stolen.pub -p company/baseline.json",
  "policy revoke --identity stolen@example.com -p company/baseline.json",
  `policy revoke ${origin.url}/old/`,
  `publish company --base-url ${origin.url}/company/ ${lasting} --out site`,
  `publish flags --base-url ${origin.url}/flags/ ${lasting} --out flags-site`,
);
change("local.json", {
  baseline: { url: `${origin.url}/company/baseline.json`, signers: ["security"], interval: 60_000 },
});
const scope = { integrity: "release", releases: true, signers: ["me"], dependencies: { "node:os": true } };
change(".extmod.json", { policy: { scopes: { [`${origin.url}/flags/`]: scope }, resources: {} } });
await run("run app.mjs");
await origin.stop();
keepFolder(["test-only.key", "stolen.key", "stolen.pub", ".gitignore"]);
