import { existsSync } from "node:fs";
import Module from "node:module";
import { distFile, journalFolderOf } from "../common/files/paths.js";
import { Log } from "../common/messages/log.js";
import { usageProblem } from "../common/messages/problem.js";
import { looksRemote } from "../common/url/address.js";
import { MAILBOX_VARIABLE, SUPERVISOR_VARIABLE } from "../confine/pipes.js";
import { prepareSetup } from "../hooks/gate-source.js";
import { inheritedEnvironment } from "../hooks/inherit.js";
import { install } from "../hooks/install.js";
import { currentRuntime } from "../runtime/handle.js";
import type { Options } from "../settings/options.js";
import { withEnvironment } from "../settings/options.js";
import { loadSetup, type Setup } from "../settings/setup.js";
import { findScript } from "./find-program.js";
import type { RunArguments } from "./run-arguments.js";

const NEEDS_NO_SCRIPT = /^(?:-e|--eval|--print|--test|-i|--interactive|-v|--version)(?:=|$)/;

/** Gets everything ready, and returns what starts the program. Its errors are then its own. */
export function prepareRun(parsed: RunArguments, options: Options): () => void {
  const { nodeFlags, program } = parsed;
  if (options.clearCache && nodeFlags.length + program.length === 0) {
    prepareSetup(loadSetup(options), options, true);
    return () => undefined;
  }
  const argv = programArguments(nodeFlags, program);
  const script = nodeFlags.some((flag) => NEEDS_NO_SCRIPT.test(flag)) ? undefined : argv[0];
  const setup = loadWholeSetup(options, script);
  const { permissions } = setup.policy.document;
  const otherFlags =
    permissions && nodeFlags.length > 0
      ? (require("../confine/secrets.js") as typeof import("../confine/secrets.js")).takeEnvFiles(
          nodeFlags,
          setup,
        )
      : nodeFlags;
  // An env file may set options too.
  if (otherFlags.length < nodeFlags.length)
    return prepareRun(
      { ...parsed, nodeFlags: otherFlags },
      withEnvironment({ ...parsed.options, path: setup.policy.file }),
    );
  // Hooks on a thread need the right to start workers, which only the policy may grant.
  if (permissions && !permissions.worker) delete process.env.EXTMOD_HOOKS;
  prepareSetup(setup, options);

  const hasOwnFlags = nodeFlags.length > 0 || argv[0] === "-" || currentRuntime() !== undefined;
  if (!permissions && !hasOwnFlags) {
    // Starting Node a second time would cost more than all the checks.
    process.argv.splice(1, Number.POSITIVE_INFINITY, ...argv);
    install({ setup }, options);
    return () => Module.runMain();
  }

  const variables = inheritedEnvironment(options, setup.policy.file);
  if (permissions) {
    setup.settings.sourceMaps ||= nodeFlags.includes("--enable-source-maps");
    (require("../confine/supervisor.js") as typeof import("../confine/supervisor.js")).supervise(
      setup,
      nodeFlags,
      argv,
      script,
      variables,
    );
    return () => undefined;
  }
  const { [SUPERVISOR_VARIABLE]: _, [MAILBOX_VARIABLE]: __, ...env } = { ...process.env, ...variables };
  const watching = nodeFlags.some((flag) => flag.startsWith("--watch-path"))
    ? (require("./watch-paths.js") as typeof import("./watch-paths.js")).watchWithoutOutput(nodeFlags, setup)
    : undefined;
  const args = [...process.execArgv, ...(watching?.nodeFlags ?? nodeFlags), ...argv];
  // Where this process can become the program, no signal needs relaying. An IPC channel would not survive it.
  if (process.execve && process.platform !== "win32" && !process.send && !watching)
    return () => process.execve?.(process.execPath, [process.execPath, ...args], env);
  const { startNode } = require("../confine/node-process.js") as typeof import("../confine/node-process.js");
  return () =>
    void startNode(args, env, 0, new Log(setup.settings)).prependListener("exit", () => watching?.close());
}

/** A program must not start from what an interrupted `upgrade` has half written. */
function loadWholeSetup(options: Options, script: string | undefined): Setup {
  const setup = loadSetup(options, script);
  const { file } = setup.policy;
  if (file === undefined || !existsSync(journalFolderOf(file))) return setup;
  (require("./undo.js") as typeof import("./undo.js")).undoFor(file, options);
  return loadSetup(options, script);
}

function programArguments(nodeFlags: string[], program: string[]): string[] {
  if (nodeFlags.some((flag) => NEEDS_NO_SCRIPT.test(flag))) return program;
  const [name, ...rest] = program;
  if (name === undefined)
    throw usageProblem('Name a script, a URL or a binary to run, as in "extmod run app.mjs".');
  if (name === "-") return program;
  return looksRemote(name) ? [distFile("url-entry.mjs"), name.trim(), ...rest] : [findScript(name), ...rest];
}
