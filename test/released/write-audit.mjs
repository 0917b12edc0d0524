// Writes a folder of test/released with a pruned log, a log from a transport, and a store with its lists. See README.md.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startOrigin } from "../../examples/static-origin.mjs";
import { extmod, folder, keepFolder } from "./writing.mjs";

const origin = await startOrigin(
  { flags: path.join(folder, "site"), lib: path.join(folder, "lib") },
  { port: 8123 },
);
const write = (file, text) => {
  mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
  writeFileSync(path.join(folder, file), text);
};
const variables = { EXTMOD_STATE_DIR: "state", EXTMOD_AUDIT_LABEL: "service=shop,host=web-1" };
const run = async (...commands) => {
  for (const command of commands) await extmod(command, variables);
};

write("flags/m.js", "export default 'flag';");
write("lib/a.js", 'export { default } from "./b.js";');
write("lib/b.js", "export default 'b';");
write("app.mjs", `import b from "${origin.url}/lib/a.js";\nconsole.log(b);\n`);
write(
  "poll.mjs",
  `import "${origin.url}/flags/m.js";
import "./app.mjs";
const { live } = await import(process.argv[2]);
const flags = await live("${origin.url}/flags/m.js", { interval: 20 });
setTimeout(flags.stop, 500);\n`,
);
await run(
  "init",
  "keygen test-only",
  "policy add-signer me --key test-only.pub",
  `policy add-scope ${origin.url}/flags/ --signer me --releases`,
  `publish flags --base-url ${origin.url}/flags/ --expires 36500d --key test-only.key --out site`,
  `policy pin ${origin.url}/lib/a.js`,
  "policy prelink app.mjs",
);
const policy = JSON.parse(readFileSync(path.join(folder, ".extmod.json"), "utf8"));
write(".extmod.json", `${JSON.stringify({ ...policy, limits: { auditFileBytes: 1 } }, null, 2)}\n`);
const api = path.resolve(process.argv[3], "../../dist/index.mjs");
await run(
  `run --audit-transport pino/file --audit-transport-options {"destination":"pino.log"} poll.mjs ${api}`,
);
const second = readdirSync(path.join(folder, "audit")).sort()[1];
const { time } = JSON.parse(readFileSync(path.join(folder, "audit", second), "utf8").split("\n")[0]);
await run(`audit prune --older-than ${time}`);
await origin.stop();
// The name of the machine that wrote it is no part of the format.
write(
  "pino.log",
  readFileSync(path.join(folder, "pino.log"), "utf8").replace(/"hostname":"[^"]*"/g, '"hostname":"web-1"'),
);
keepFolder(["test-only.key", ".gitignore", "poll.mjs"]);
