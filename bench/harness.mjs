import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("..", import.meta.url));
export const BIN = path.join(CHECKOUT, "bin/extmod.js");
export const RUNTIMES = path.join(CHECKOUT, "test/runtimes/node_modules");
export const DENO = path.join(RUNTIMES, "@deno/linux-x64-glibc/deno");

/** The last line of a measured program. It proves that the program ran, and gives its peak memory. */
export const FINISH = 'console.log("finished", globalThis.Deno ? 0 : process.resourceUsage().maxRSS);';

const scratch = mkdtempSync(path.join(tmpdir(), "extmod-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

export function createProject(files, policy = {}) {
  const folder = mkdtempSync(path.join(scratch, "project-"));
  mkdirSync(path.join(folder, "node_modules"));
  symlinkSync(CHECKOUT, path.join(folder, "node_modules/extmod"), "junction");
  const document = { version: "1.0", aliases: {}, policy: { scopes: policy.scopes ?? {}, resources: {} } };
  for (const [name, text] of Object.entries({ ".extmod.json": JSON.stringify(document), ...files }))
    writeFileSync(path.join(folder, name), text);
  return folder;
}

/** Takes a folder away. Deleting it would leave the disk work that slows the next contender. */
export function setAside(folder) {
  if (existsSync(folder)) renameSync(folder, path.join(mkdtempSync(path.join(scratch, "aside-")), "folder"));
}

/** One whole process, from spawn to exit. */
export async function measure(cwd, command, args, env) {
  const started = performance.now();
  const child = spawn(command, args, {
    cwd,
    // Extra certificates slow every start of Node, so only a process that makes a request is given them.
    env: { ...process.env, NODE_OPTIONS: undefined, NODE_EXTRA_CA_CERTS: undefined, NO_COLOR: "1", ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const [stdout, stderr] = [child.stdout.toArray(), child.stderr.toArray()];
  const [status] = await once(child, "exit");
  const ms = performance.now() - started;
  const output = (await stdout).join("");
  if (status !== 0)
    throw new Error(`${command} ${args.join(" ")} failed:\n${output}${(await stderr).join("")}`);
  return { ms, output, megabytes: Number(/^finished (\d+)/m.exec(output)?.[1]) / 1024 };
}

export const extmod = (cwd, node, command, { bin = BIN, env } = {}) =>
  measure(cwd, node, [bin, ...command.split(" ")], env);

function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** A built copy of an earlier commit, with the packages that it had then. Gives the path of its command. */
export function buildCommit(commit) {
  const folder = mkdtempSync(path.join(scratch, "commit-"));
  execFileSync("tar", ["-x", "-C", folder], {
    input: execFileSync("git", ["archive", commit], { cwd: CHECKOUT, maxBuffer: 2 ** 28 }),
  });
  execFileSync("npm", ["ci", "--silent", "--ignore-scripts"], { cwd: folder, stdio: "inherit" });
  execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: folder, stdio: "inherit" });
  return path.join(folder, "bin/extmod.js");
}

/** Runs the contenders in turn, after one round that is thrown away, and gives the medians of each. */
export async function alternate(contenders, rounds) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    // A process pays for what the one before it left the disk to do, so the order turns about.
    const order = Object.entries(contenders);
    for (const [name, run] of round % 2 === 0 ? order : order.reverse()) {
      const sample = await run();
      if (Number.isNaN(sample.megabytes)) throw new Error(`${name} did not finish: ${sample.output}`);
      if (round > 0) samples[name].push(sample);
    }
  }
  const medians = (runs) => ({
    ms: median(runs.map(({ ms }) => ms)),
    megabytes: median(runs.map(({ megabytes }) => megabytes)),
  });
  return Object.fromEntries(Object.entries(samples).map(([name, runs]) => [name, medians(runs)]));
}

/** Prints one comparison. `must` and `aim` are the greatest ratios that pass. */
export function printRatio(title, ours, theirs, { unit = "ms", must, aim } = {}) {
  const ratio = ours / theirs;
  const verdict =
    must === undefined
      ? ""
      : ratio > must
        ? `MISSES ${must}`
        : ratio <= (aim ?? must)
          ? "met"
          : `within ${must}, aim ${aim}`;
  console.log(
    `  ${title.padEnd(58)} ${ours.toFixed(0).padStart(5)} / ${theirs.toFixed(0).padStart(5)} ${unit} = ${ratio.toFixed(2)}x  ${verdict}`.trimEnd(),
  );
}
