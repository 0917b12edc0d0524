// npm run bench [-- --node 24 --only start-up --rounds 21 --against COMMIT]. docs/performance.md explains the method.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { cpus } from "node:os";
import path from "node:path";
import { parseArgs } from "node:util";
import { audit } from "./audit.mjs";
import { baselines } from "./baselines.mjs";
import { components } from "./components.mjs";
import { growth } from "./growth.mjs";
import { buildCommit, CHECKOUT, DENO, RUNTIMES } from "./harness.mjs";
import { isolation } from "./isolation.mjs";
import { live } from "./live.mjs";
import { releases } from "./releases.mjs";
import { sandbox } from "./sandbox.mjs";
import { scale } from "./scale.mjs";
import { startUp } from "./start-up.mjs";

const SUITES = {
  "start-up": startUp,
  scale,
  growth,
  live,
  releases,
  baselines,
  isolation,
  sandbox,
  audit,
  components,
};
const NODES = path.join(CHECKOUT, "bench/nodes/node_modules");
const ownMajor = process.versions.node.split(".")[0];
const { values } = parseArgs({
  options: {
    node: { type: "string", multiple: true, default: [...new Set(["24", "26", ownMajor])] },
    only: { type: "string", multiple: true, default: Object.keys(SUITES) },
    against: { type: "string" },
    rounds: { type: "string", default: "15" },
  },
});

const unknown = values.only.find((name) => !SUITES[name]);
if (unknown)
  throw new Error(`There is no suite "${unknown}". Choose from: ${Object.keys(SUITES).join(", ")}`);
if (!existsSync(path.join(RUNTIMES, "zod")))
  execFileSync("npm", ["ci"], { cwd: path.dirname(RUNTIMES), stdio: "inherit" });
// Each Node package has a `node` binary, and their links would clash.
if (values.node.some((major) => major !== ownMajor) && !existsSync(NODES))
  execFileSync("npm", ["ci", "--no-bin-links"], { cwd: path.dirname(NODES), stdio: "inherit" });
execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: CHECKOUT, stdio: "inherit" });

const earlier = values.against && { name: values.against, bin: buildCommit(values.against) };

const versionOf = (command) => /\d+\.\d+\.\d+/.exec(execFileSync(command, ["--version"]))[0];
console.log(
  `${cpus().length} cores (${cpus()[0].model}), Deno ${versionOf(DENO)}. Medians of ${values.rounds} alternating runs: extmod / the other.`,
);
for (const major of values.node) {
  const node = major === ownMajor ? process.execPath : path.join(NODES, `node${major}/bin/node`);
  console.log(`\nNode ${versionOf(node)}`);
  for (const name of values.only) await SUITES[name](node, Number(major), Number(values.rounds), earlier);
}
