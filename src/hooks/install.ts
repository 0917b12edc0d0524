import Module from "node:module";
import { isInternalThread, isMainThread, parentPort } from "node:worker_threads";
import { runBlocking } from "../common/async/steps.js";
import { usesSyncHooks } from "../common/node-versions.js";
import { currentRuntime, publishRuntime } from "../runtime/handle.js";
import { Runtime } from "../runtime/runtime.js";
import type { Options } from "../settings/options.js";
import { policyMayChange } from "../settings/setup.js";
import { kindByCallSite } from "./call-site.js";
import { type GateSource, openGate, sourceFromEnvironment } from "./gate-source.js";
import { passOnToChildren } from "./inherit.js";
import { Linker } from "./linker.js";
import { printUncaughtDenialsOnce } from "./uncaught.js";

/** Puts this thread's imports under the gate, and those of the workers and Node processes that it starts. */
export function install(source: GateSource, options: Options): void {
  // `node -e` keeps its program here, and a hook can read it nowhere else.
  const evalSource: string | undefined = Reflect.get(process, "_eval");
  if (options.ignoreWarnings) process.removeAllListeners("warning");
  // A worker's error goes on to its parent, which may read it.
  if (isMainThread) printUncaughtDenialsOnce();
  if (isMainThread && "setup" in source && policyMayChange(source.setup))
    (require("../common/shutdown.js") as typeof import("../common/shutdown.js")).acceptShutdownRequests();
  if (usesSyncHooks()) installSyncHooks(source, evalSource);
  else
    (require("./thread-link.js") as typeof import("./thread-link.js")).registerOnThread(source, evalSource);
  passOnToChildren(options, "setup" in source ? source.setup.policy.file : undefined);
}

export function installFromEnvironment(): void {
  // Node runs preloads in its hooks thread too, where installing would recurse.
  const isHooksThread = !isMainThread && (parentPort === null || isInternalThread);
  const found = currentRuntime() || isHooksThread ? undefined : sourceFromEnvironment();
  if (found) install(found.source, found.options);
}

function installSyncHooks(source: GateSource, evalSource: string | undefined): void {
  const gate = openGate(source, "program");
  const keepAlive = (): void => void gate.call("idle", null);
  const linker = new Linker(gate, {
    blocking: true,
    kindOf: kindByCallSite,
    keepAlive,
    prelude: "",
    evalSource,
  });
  publishRuntime(
    new Runtime(linker.answer, linker.answerBlocking, {
      take: (reader) => gate.callSync("takeEvents", reader),
      finish: () => gate.callSync("finish", "all"),
    }),
  );
  // Before the app runs, so that what it may do to built-ins does not depend on what it imports, or when.
  if (linker.settings.isolates) currentRuntime()?.lockDown();
  if (linker.settings.namesWasm) currentRuntime()?.assets.guardFetch([]);
  Module.registerHooks({
    resolve: (specifier, context, next) =>
      (linker.resolveAdmitted(specifier, context) ??
        runBlocking(linker.resolve(specifier, context, next as never))) as never,
    load: (url, context, next) =>
      (linker.loadAdmitted(url, context) ?? runBlocking(linker.load(url, context, next as never))) as never,
  });
}
