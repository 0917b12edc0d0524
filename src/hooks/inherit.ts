import { syncBuiltinESMExports } from "node:module";
import threads, { type WorkerOptions } from "node:worker_threads";
import { distFile } from "../common/paths.js";
import { PLAIN_WORKER } from "../common/worker.js";
import { type Options, toEnvironment } from "../settings/options.js";
import { SUPERVISOR_VARIABLE } from "./gate-source.js";

/** `NODE_OPTIONS` with extmod's hooks preloaded. */
export function withPreload(nodeOptions: string | undefined): string {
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
    ...quiet,
    NODE_OPTIONS: withPreload(process.env.NODE_OPTIONS),
  };
}

export function passOnToChildren(options: Options, policyFile: string | undefined): void {
  const variables = inheritedEnvironment(options, policyFile);
  Object.assign(process.env, variables);
  const supervisor = process.env[SUPERVISOR_VARIABLE];
  if (supervisor !== undefined) variables[SUPERVISOR_VARIABLE] = supervisor;
  if (Reflect.has(threads.Worker, PLAIN_WORKER)) return;

  // A worker reads NODE_OPTIONS only when it is given `env` or `execArgv`.
  class Worker extends threads.Worker {
    constructor(file: string | URL, given: WorkerOptions = {}) {
      const env = given?.env ?? process.env;
      const inherited: WorkerOptions =
        typeof env === "object"
          ? { env: { ...env, ...variables, NODE_OPTIONS: withPreload(env.NODE_OPTIONS) } }
          : { execArgv: given.execArgv ?? [] };
      super(file, { ...given, ...inherited });
    }
  }
  Object.defineProperty(Worker, PLAIN_WORKER, { value: threads.Worker });
  Object.assign(threads, { Worker });
  syncBuiltinESMExports();
}
