// Writes a folder of test/released with a project that `add` made on two branches, and their merge. See README.md.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const CDN = "https://cdn.example.com/npm";
const origin = await startOrigin({ mirror: path.join(folder, "site") }, { port: 8123 });
const write = (file, content) => {
  mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
  writeFileSync(path.join(folder, file), content);
};
const git = (words) =>
  execFileSync("git", ["-c", "user.name=t", "-c", "user.email=t@example.com", ...words.split(" ")], {
    cwd: folder,
  });
const commit = () => [git("add -A"), git("commit -qm next")];
const editPolicy = (change) => {
  const policy = JSON.parse(readFileSync(path.join(folder, ".extmod.json"), "utf8"));
  change(policy);
  write(".extmod.json", `${JSON.stringify(policy, null, 2)}\n`);
};

write(
  "site/w@1.0.0/w.js",
  'export default (await (await fetch(new URL("w.wasm", import.meta.url))).arrayBuffer()).byteLength;',
);
write("site/w@1.0.0/w.wasm", Buffer.from([0, 97, 115, 109, 1, 0, 0, 0]));
write("site/c@1.0.0/index.js", 'exports.name = require("./name");');
write("site/c@1.0.0/name.js", 'module.exports = "c";');
write("app.mjs", 'import w from "w";\nimport { name } from "c";\nconsole.log(w, name);\n');
write(".gitignore", "cache\n");
git("init -q -b main");
await extmod("init --strict --signer test-only");
editPolicy((policy) => {
  policy.network = { mirrors: { [`${CDN}/`]: `${origin.url}/mirror/` } };
  policy.policy.scopes[`${CDN}/`] = {
    integrity: false,
    signers: ["test-only"],
    bundle: "pins.sigstore.json",
    package: "*",
  };
});
commit();
git("switch -qc other");
await extmod(`add ${CDN}/w@1.0.0/w.js --as w`);
commit();
git("switch -q main");
await extmod(`add ${CDN}/c@1.0.0/index.js --as c --commonjs`);
commit();
git("merge --no-edit other");
write("baseline.json", '{ "version": "1.0", "minimumReleaseAge": "1w" }\n');
editPolicy((policy) => Object.assign(policy, { minimumReleaseAge: "3d", baseline: "baseline.json" }));
await extmod("run app.mjs");
write("site/live.js", 'export default "live";');
write("live.mjs", `import live from "${CDN}/live.js";\nconsole.log(live);\n`);
const network = { mirrors: { [`${CDN}/`]: `${origin.url}/mirror/` } };
write(
  "live.json",
  JSON.stringify({
    version: "1.0",
    aliases: {},
    network,
    policy: { scopes: { [`${CDN}/`]: {} }, resources: {} },
  }),
);
await extmod("run -p live.json live.mjs");
await origin.stop();
for (const made of [".git", "site"]) rmSync(path.join(folder, made), { recursive: true });
keepFolder(["test-only.key", ".gitignore", ".gitattributes"]);
