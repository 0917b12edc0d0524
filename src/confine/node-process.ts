import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { constants } from "node:os";
import type { Log } from "../common/messages/log.js";
import { isShuttingDown } from "../common/shutdown.js";

const POSIX_SIGNALS: NodeJS.Signals[] = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"];
/** Windows has no others: Ctrl-C, Ctrl-Break, and the closing of the console. */
const CONSOLE_SIGNALS: NodeJS.Signals[] = ["SIGINT", "SIGBREAK", "SIGHUP"];
/** A terminal sends these to every process in the foreground. */
const FROM_KEYBOARD: NodeJS.Signals[] = ["SIGINT", "SIGQUIT"];

/** Runs Node as a child that this process stands for: it gets the same streams, signals and messages, and its end is ours. */
export function startNode(
  args: string[],
  env: NodeJS.ProcessEnv,
  extraPipes: number,
  log: Log,
): ChildProcess {
  const messages = process.send ? "ipc" : "ignore";
  const child = spawn(process.execPath, args, {
    env,
    stdio: ["inherit", "inherit", "inherit", messages, ...Array<"pipe">(extraPipes).fill("pipe")],
  });
  const relayed = new Set<NodeJS.Signals>();
  for (const signal of process.platform === "win32" ? CONSOLE_SIGNALS : POSIX_SIGNALS) {
    process.on(signal, () => {
      relayed.add(signal);
      if (!hasReachedChild(signal)) child.kill(signal);
    });
  }
  if (process.send) {
    process.on("message", (message, handle) => child.connected && child.send(message as never, handle));
    process.on("disconnect", () => child.connected && child.disconnect());
    child.on("message", (message, handle) => process.connected && process.send?.(message, handle));
  }
  // A child that has not ended by the deadline must not outlive it.
  process.on("exit", () => isShuttingDown() && child.kill("SIGKILL"));
  child.on("error", (error) => {
    log.write("error", `Node cannot be started: ${error.message}`);
    process.exit(1);
  });
  child.on("exit", (code, signal) => {
    if (signal === null || isShuttingDown()) process.exit(code ?? 1);
    if (!relayed.has(signal)) log.write("error", `The program was ended by ${signal}.`);
    process.removeAllListeners(signal);
    // Node keeps a few signals for itself, and the shell's convention covers those.
    if (signal !== "SIGUSR1") process.kill(process.pid, signal);
    setTimeout(() => process.exit(128 + constants.signals[signal]), 50);
  });
  return child;
}

/** A second signal would cut the child's shutdown short, and on Windows `kill` ends it outright. */
function hasReachedChild(signal: NodeJS.Signals): boolean {
  if (process.platform === "win32") return true;
  try {
    return FROM_KEYBOARD.includes(signal) && isInForeground();
  } catch {
    // Twice is better than never.
    return false;
  }
}

function isInForeground(): boolean {
  if (process.platform === "linux") {
    const [, , group, , , foreground] = readFileSync("/proc/self/stat", "utf8")
      .replace(/^.*\) /s, "")
      .split(" ");
    return group === foreground;
  }
  const columns = ["-o", "pgid=", "-o", "tpgid=", "-p", String(process.pid)];
  const listing = execFileSync("/bin/ps", columns, { encoding: "utf8", stdio: "pipe" });
  const [group, foreground] = listing.trim().split(/\s+/);
  return group === foreground;
}
