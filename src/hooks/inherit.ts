import { subscribe } from "node:diagnostics_channel";
import { syncBuiltinESMExports } from "node:module";
import threads, { type WorkerOptions } from "node:worker_threads";
import { OWN_PROCESS, PLAIN_WORKER } from "../common/async/worker.js";
import { distFile } from "../common/files/paths.js";
import { messageOf, systemCodeOf } from "../common/messages/problem.js";
import { isRemote, looksRemote } from "../common/url/address.js";
import { MAILBOX_VARIABLE, SUPERVISOR_VARIABLE } from "../confine/pipes.js";
import { type Options, toEnvironment } from "../settings/options.js";
import { overridesEnvironment } from "../settings/overrides.js";
import { callerUrl } from "./call-site.js";

/** `NODE_OPTIONS` with extmod's hooks preloaded. */
function withPreload(nodeOptions: string | undefined): string {
  const preload = `--require "${distFile("register.cjs").replace(/["\\]/g, "\\$&")}"`;
  return nodeOptions?.includes(preload) ? nodeOptions : `${preload} ${nodeOptions ?? ""}`.trimEnd();
}

/** The variables that put a new Node process under the same policy. */
export function inheritedEnvironment(
  options: Options,
  policyFile: string | undefined,
): Record<string, string> {
  const quiet = options.ignoreWarnings ? { NODE_NO_WARNINGS: "1" } : undefined;
  return {
    ...toEnvironment({ ...options, path: policyFile ?? options.path }),
    ...overridesEnvironment(options),
    ...quiet,
    NODE_OPTIONS: withPreload(process.env.NODE_OPTIONS),
  };
}

export function passOnToChildren(options: Options, policyFile: string | undefined): void {
  const variables = inheritedEnvironment(options, policyFile);
  Object.assign(process.env, variables);
  for (const name of [SUPERVISOR_VARIABLE, MAILBOX_VARIABLE]) {
    const value = process.env[name];
    if (value !== undefined) variables[name] = value;
  }
  if (Reflect.has(threads.Worker, PLAIN_WORKER)) return;

  passOnToProcesses(variables);

  passOnToWorkers(variables);
}

type WorkerArguments = [file: string | URL, options?: WorkerOptions];

/** A worker at a remote URL starts from a file of extmod's, which asks the gate for it. */
function throughGate([file, options]: WorkerArguments): WorkerArguments {
  if (options?.eval || !looksRemote(String(file))) return [file, options];
  const caller = callerUrl();
  // A module that starts itself imports nothing new.
  const starter = isRemote(caller) && caller !== String(file) ? caller : "";
  const argv = [String(file), starter, ...(options?.argv ?? [])];
  return [distFile("url-entry.mjs"), { ...options, argv }];
}

/** A worker reads NODE_OPTIONS only when it is given `env` or `execArgv`. */
function passOnToWorkers(variables: Record<string, string>): void {
  const construct = (Plain: typeof threads.Worker, written: WorkerArguments, made: object): object => {
    const [file, given] = throughGate(written);
    const create = (added: WorkerOptions): object =>
      Reflect.construct(Plain, [file, { ...given, ...added }], made as typeof Plain);
    const env = given?.env ?? process.env;
    if (typeof env === "object")
      return create({ env: { ...env, ...variables, NODE_OPTIONS: withPreload(env.NODE_OPTIONS) } });
    try {
      return create({ execArgv: given?.execArgv ?? process.execArgv });
    } catch (error) {
      // Node refuses to be handed a flag that is for the whole process, and names each.
      if (systemCodeOf(error) !== "ERR_WORKER_INVALID_EXEC_ARGV" || given?.execArgv) throw error;
      return create({ execArgv: process.execArgv.filter((flag) => !messageOf(error).includes(flag)) });
    }
  };
  Object.defineProperty(threads.Worker, PLAIN_WORKER, { value: threads.Worker });
  Object.assign(threads, { Worker: new Proxy(threads.Worker, { construct: construct as never }) });
  syncBuiltinESMExports();
}

interface Spawnable {
  spawn(options: { file: string; args: string[]; envPairs: string[] }): unknown;
}

/** A Node process that is given its own `env` must not lose the policy. The channel saves loading `child_process`. */
function passOnToProcesses(variables: Record<string, string>): void {
  subscribe("child_process", (message) => {
    const child = (message as { process: Spawnable }).process;
    const { spawn } = child;
    child.spawn = (options) => {
      const isNode = options.file === process.execPath || /(?:^|[/\\])node(?:\.exe)?$/i.test(options.file);
      if (!isNode || options.args[0]?.startsWith(OWN_PROCESS)) return spawn.call(child, options);
      const given = Object.fromEntries(options.envPairs.map((pair) => pair.split(/=(.*)/s, 2)));
      const env = { ...variables, ...given, NODE_OPTIONS: withPreload(given.NODE_OPTIONS) };
      return spawn.call(child, { ...options, envPairs: Object.entries(env).map((pair) => pair.join("=")) });
    };
  });
}
