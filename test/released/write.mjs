// Writes one folder of test/released with the extmod that is named. See README.md.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import { promisify } from "node:util";

const [name, bin, folder] = process.argv.slice(2);
const O = "http://127.0.0.1:8123";
const leaves = Array.from({ length: 8 }, (_, index) => `./${index}.mjs`);
const bodies = {
  "/pinned/sum@1.0.0/index.mjs": `${leaves.map((leaf, index) => `import n${index} from "${leaf}";`).join("")} export default ${leaves.map((_, index) => `n${index}`).join(" + ")};`,
  ...Object.fromEntries(
    leaves.map((leaf, index) => [`/pinned/sum@1.0.0${leaf.slice(1)}`, `export default ${index};`]),
  ),
  "/pinned/range@^1.2.0": 'export default "range";',
  "/pinned/typed": 'export default "typed" as string;',
  "/hand/2.0/a.mjs": 'export { default } from "./dep.mjs";',
  "/hand/2.0/dep.mjs": 'export default "2.0";',
  "/hand/data": '"data"',
  "/live/flags@^2.mjs": 'export default "live";',
};
const types = { "/pinned/typed": "application/typescript", "/hand/data": "application/json" };
const redirects = { "/pinned/sum": "/pinned/sum@1.0.0/index.mjs", "/hand/latest/a.mjs": "/hand/2.0/a.mjs" };
const CACHING = { "cache-control": "max-age=1, stale-if-error=60", vary: "User-Agent" };
const server = createServer(({ url }, response) => {
  const asked = decodeURI(url);
  if (redirects[asked]) response.writeHead(302, { location: redirects[asked] }).end();
  else
    response
      .writeHead(bodies[asked] ? 200 : 404, {
        "content-type": types[asked] ?? "text/javascript",
        ...(name.startsWith("maps") && CACHING),
      })
      .end(bodies[asked]);
});
await once(server.listen(8123, "127.0.0.1"), "listening");

const file = (relative) => path.join(folder, relative);
async function extmod(...commands) {
  const env = { EXTMOD_CACHE_DIR: file("cache"), EXTMOD_AUDIT_DIR: file("audit") };
  for (const command of commands)
    await promisify(execFile)(process.execPath, [path.resolve(bin), ...command.split(" ")], {
      cwd: folder,
      env,
    });
}
const pinOf = (url, algorithm) => ({
  integrity: `${algorithm}-${createHash(algorithm).update(bodies[url]).digest("base64")}`,
});
const imports = [
  "/pinned/sum",
  "/pinned/range@^1.2.0",
  "/pinned/typed",
  "/hand/latest/a.mjs",
  "/hand/data",
  "/live/flags@^2.mjs",
];
const statements = imports.map(
  (url, index) =>
    `import v${index} from "${O}${url}"${url.endsWith("data") ? ' with { type: "json" }' : ""};`,
);

mkdirSync(folder);
writeFileSync(
  file("app.mjs"),
  `${statements.join("\n")}\nconsole.log([${imports.map((_, index) => `v${index}`).join(", ")}].join(" "));\n`,
);
writeFileSync(file("denied.mjs"), `await import("${O}/denied.mjs");\n`);
writeFileSync(file("flags.mjs"), bodies["/live/flags@^2.mjs"]);
await extmod(
  "init",
  "keygen test-only",
  "policy add-signer me --key test-only.pub",
  `policy add-scope ${O}/pinned/ --require-pin --signer me --bundle pins.sigstore.json`,
  `policy add-scope ${O}/hand/`,
  `policy add-scope ${O}/live/ --signer me`,
  `policy pin ${imports
    .slice(0, 3)
    .map((url) => O + url)
    .join(" ")}`,
  "sign flags.mjs --key test-only.key",
);
bodies["/live/flags@^2.mjs.sigstore.json"] = readFileSync(file("flags.mjs.sigstore.json"));
const document = JSON.parse(readFileSync(file(".extmod.json"), "utf8"));
Object.assign(document.policy.resources, {
  [`${O}/hand/latest/a.mjs`]: pinOf("/hand/2.0/a.mjs", "sha384"),
  [`${O}/hand/data`]: pinOf("/hand/data", "sha256"),
});
writeFileSync(file(".extmod.json"), `${JSON.stringify(document, null, 2)}\n`);

if (name.startsWith("vendor")) {
  await extmod(
    `policy pin ${O}/hand/2.0/dep.mjs ${O}/live/flags@^2.mjs`,
    "sign --pins --key test-only.key --out pins.sigstore.json",
    "vendor",
  );
  for (const unused of ["cache", "denied.mjs", "test-only.key", "flags.mjs", "flags.mjs.sigstore.json"])
    rmSync(file(unused), { recursive: true });
} else if (name.startsWith("maps")) {
  const scopes = { "./": { typed: `${O}/pinned/typed`, text: `${O}/hand/2.0/dep.mjs` } };
  writeFileSync(file("map.json"), JSON.stringify({ imports: { os: null }, scopes }));
  writeFileSync(file("text.mjs"), 'import text from "text" with { type: "text" };\nconsole.log(text);\n');
  document.policy.scopes[`${O}/pinned/`].compilerOptions = { experimentalDecorators: true };
  writeFileSync(file(".extmod.json"), `${JSON.stringify(document, null, 2)}\n`);
  await extmod(
    "policy import map.json",
    "sign --pins --key test-only.key --out pins.sigstore.json",
    "fetch app.mjs",
  );
  await extmod("policy pin text.mjs");
  for (const unused of ["map.json", "denied.mjs", "test-only.key", "flags.mjs", "flags.mjs.sigstore.json"])
    rmSync(file(unused));
} else {
  await extmod("sign --pins --key test-only.key --out pins.sigstore.json", "run denied.mjs");
  for (const version of ["3", "4", "5"]) {
    writeFileSync(file(`deno-${version}.lock`), JSON.stringify({ version }));
    await extmod(`run --lock-file deno-${version}.lock app.mjs`);
  }
}
server.close();
cpSync(folder, new URL(name, import.meta.url), { recursive: true, force: false, errorOnExist: true });
rmSync(folder, { recursive: true });
