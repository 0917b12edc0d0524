import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import path from "node:path";
import { onTestFailed, onTestFinished, vi } from "vitest";
import { CHECKOUT } from "./folder.mjs";

export { CHECKOUT };
export const BIN = path.join(CHECKOUT, "bin", "extmod.js");

/** The Node that runs extmod in the end-to-end tests. */
export const NODE = process.env.TEST_NODE ? path.resolve(process.env.TEST_NODE) : process.execPath;
export const NODE_MAJOR = Number(execFileSync(NODE, ["-p", "parseInt(process.versions.node)"]));
export const HAS_SYNC_HOOKS = NODE_MAJOR >= 22;
const IS_WINDOWS = process.platform === "win32";
export const DENO = path.join(CHECKOUT, "test/runtimes/node_modules/@deno/linux-x64-glibc/deno");

/** Skips a test whose tool is not installed. CI installs them all, so there that is a failure. */
export function requireTool(context, isPresent, notice) {
  if (isPresent) return;
  if (process.env.TEST_NO_SKIPS) throw new Error(notice);
  context.skip(notice);
}

/** Skips a test on Windows, which lacks what it `needs`. */
export function requirePosix(context, needs) {
  context.skip(IS_WINDOWS, `some tests need ${needs}, which Windows lacks`);
}

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

export function onPath(name) {
  return process.env.PATH.split(path.delimiter)
    .map((folder) => path.join(folder, IS_WINDOWS ? `${name}.exe` : name))
    .find(existsSync);
}

/** Nothing of the machine's own set-up may reach a test. */
function cleanEnvironment() {
  const isForeign = (name) =>
    /^(?:EXTMOD_|ACTIONS_ID_|SIGSTORE_ID_|BUILDKITE|URL_IMPORT_|DENO_|VITEST|NODE_(?:OPTIONS|ENV|PATH|EXTRA_CA_CERTS)$)|_proxy$|^(?:FORCE|NO)_COLOR$/i.test(
      name,
    );
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !isForeign(name)));
}

/** A real process. `done` gives how it ended, and `until` waits for its output. */
export function start(command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, {
    detached: !IS_WINDOWS,
    env: { ...cleanEnvironment(), ...env },
    ...options,
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
      child.emit("output");
    });
  }
  child.stdin.on("error", () => undefined);
  if (input !== undefined) child.stdin.end(input);
  const done = new Promise((resolve, reject) =>
    child.on("error", reject).on("close", (status, signal) => resolve({ status, signal, ...output })),
  );
  onTestFinished(async () => {
    // Windows has no process groups. There Node's children end with it, and a process holds on to its folder.
    if (IS_WINDOWS) {
      if (child.kill()) await once(child, "exit");
      return;
    }
    try {
      process.kill(-child.pid, "SIGKILL");
    } catch {
      // It has ended, with all that it started.
    }
  });
  onTestFailed(() => output.stderr && console.error(`${args.join(" ")}\n${output.stderr.slice(-2000)}`));
  const until = (pattern, stream = "stdout") =>
    new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output[stream]);
        if (match) child.off("output", look);
        if (match) resolve(match);
      };
      child.on("output", look);
      look();
      done.then((end) => reject(new Error(`It ended before ${pattern}: ${JSON.stringify(end)}`)));
    });
  return { child, output, done, until };
}
