// Takes lodash-es from "denied" to "pinned, signed and strict" through the real command line.
// It works in a temporary folder, needs no internet, and fails if any step ends otherwise than it says.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { startOrigin } from "../static-origin.mjs";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
const lodash = path.join(checkout, "node_modules", "lodash-es");
const origin = await startOrigin({ "lodash-es": lodash });
const scope = `${origin.url}/lodash-es/`;
const project = mkdtempSync(path.join(tmpdir(), "extmod-demo-"));

const APP = `import * as lodash from "${scope}lodash.js";
import { EXTMOD_ERROR } from "extmod";

const error = lodash[EXTMOD_ERROR];
if (error) console.log("denied:", error.code, error.url);
else console.log("loaded:", JSON.stringify(lodash.chunk([1, 2, 3, 4], 2)));
console.log("tampered code ran:", globalThis.tampered === true);
`;

let steps = 0;
const step = (title) => console.log(`\n== ${++steps}. ${title}`);

async function extmod(command, expected, status = 0) {
  console.log(`$ extmod ${command}`);
  const child = spawn(process.execPath, [path.join(checkout, "bin", "extmod.js"), ...command.split(" ")], {
    cwd: project,
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  const [code] = await once(child, "close");
  console.log(output.trimEnd().replace(/^/gm, "  "));
  if (code !== status || !expected.test(output))
    throw new Error(`Expected status ${status} and ${expected}, and got status ${code}.`);
}

try {
  mkdirSync(path.join(project, "node_modules"));
  symlinkSync(checkout, path.join(project, "node_modules", "extmod"), "junction");
  writeFileSync(path.join(project, "app.mjs"), APP);
  console.log(
    `An origin on loopback serves the real lodash-es. This is app.mjs:\n\n${APP.replace(/^(?=.)/gm, "  ")}`,
  );

  step("A new policy allows nothing");
  await extmod("init", /Wrote/);
  await extmod("run app.mjs", /denied: NOT_ALLOWED/);

  step("Allow the scope, and pin the whole graph");
  await extmod(`policy add-scope ${scope} --require-pin`, /Added/);
  await extmod("policy pin app.mjs", /Pinned 640 remote modules/);
  await extmod("run app.mjs", /loaded: \[\[1,2\],\[3,4\]\]/);

  step("The origin goes down, and pinned code still starts");
  await origin.stop();
  await extmod("run app.mjs", /loaded:/);

  step("The origin comes back with one file changed. A cold start runs none of the graph");
  origin.overrides.set(
    "/lodash-es/_baseSlice.js",
    `globalThis.tampered = true;\n${readFileSync(path.join(lodash, "_baseSlice.js"))}`,
  );
  await origin.restart();
  await extmod("run --clear-cache app.mjs", /denied: INTEGRITY_MISMATCH.*\ntampered code ran: false/);
  origin.overrides.clear();

  step("The audit log has every decision");
  await extmod("audit", /INTEGRITY_MISMATCH.*NOT_ALLOWED|NOT_ALLOWED.*INTEGRITY_MISMATCH/s);
  await extmod("audit verify", /0 broken/);

  step("Sign the pins, and strict mode allows them");
  await extmod("keygen me", /Wrote/);
  await extmod("policy add-signer me --key me.pub", /Added/);
  await extmod(
    `policy add-scope ${scope} --require-pin --signer me --bundle pins.sigstore.json -f`,
    /Replaced/,
  );
  await extmod("sign --pins --key me.key --out pins.sigstore.json", /Signed 640 pins/);
  await extmod("validate --strict app.mjs", /valid/);
  await extmod("run --strict app.mjs", /loaded:/);

  step("Someone else signs them, and strict mode denies them");
  await extmod("keygen stranger", /Wrote/);
  await extmod("sign --pins --key stranger.key --out pins.sigstore.json", /Signed/);
  await extmod("run --strict app.mjs", /denied: SIGNER_UNTRUSTED/);
  console.log("\nEvery step ended as it should.");
} finally {
  await origin.stop();
  rmSync(project, { recursive: true, force: true });
}
