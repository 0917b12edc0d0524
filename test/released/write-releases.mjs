// Writes a folder of test/released that holds a site and its consumer. See README.md.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import path from "node:path";

const [name, bin, folder] = process.argv.slice(2);
const BASE = "http://127.0.0.1:8123/flags/";
const env = { EXTMOD_CACHE_DIR: "cache", EXTMOD_AUDIT_DIR: "audit", EXTMOD_STATE_DIR: "state" };
const command = (words) => [process.execPath, [path.resolve(bin), ...words.split(" ")], { cwd: folder, env }];
const extmod = (...commands) => commands.map((words) => execFileSync(...command(words)));
const write = (file, text) => writeFileSync(path.join(folder, file), text);

function publish(code) {
  write("src/m.js", code);
  extmod(
    `publish src --base-url ${BASE} --key test-only.key --out site --expires 2999-01-01`,
    "publish src --cosign --key second.key --out site",
  );
}

mkdirSync(path.join(folder, "src"), { recursive: true });
mkdirSync(path.join(folder, "node_modules"));
symlinkSync(path.resolve(bin, "../.."), path.join(folder, "node_modules/extmod"), "junction");
write(
  "app.mjs",
  `import { live } from "extmod";\nconst flags = await live("${BASE}m.js", { accept: (m) => m.default > 0, onError() {} });\nconsole.log(flags.current.default);\nflags.stop();\n`,
);
extmod(
  "init",
  "keygen test-only",
  "keygen second",
  "policy add-signer me --key test-only.pub --predicate-type urn:extmod:release:v1",
  "policy add-signer second --key second.pub",
  "policy add-signer ci --issuer https://token.actions.githubusercontent.com --identity https://github.com/acme/* --repository https://github.com/acme/flags --ref refs/heads/main --hosted-runner",
  `policy add-scope ${BASE} --signer me --signer second --signer ci --threshold 2 --releases --min-sequence 1`,
);
publish("export default 1;");
const server = spawn(...command("serve site"));
await once(server.stdout, "data");
for (const code of ["export default 2;", "export default -3;"]) {
  publish(code);
  extmod("run app.mjs");
}
server.kill();
for (const unused of ["src", "second.key", "node_modules"])
  rmSync(path.join(folder, unused), { recursive: true });
cpSync(folder, new URL(name, import.meta.url), { recursive: true, force: false, errorOnExist: true });
rmSync(folder, { recursive: true });
