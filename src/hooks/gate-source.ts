import { isRecord } from "../common/json/json.js";
import { threadEvents } from "../common/messages/events.js";
import { Log } from "../common/messages/log.js";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { hasSoundSyncHooks, usesSyncHooks } from "../common/node-versions.js";
import { MAILBOX_VARIABLE, SUPERVISOR_VARIABLE } from "../confine/pipes.js";
import type { CallName, GatePort } from "../protocol/gate-calls.js";
import { restrictsLocalFiles } from "../service/hook-settings.js";
import { localPort } from "../service/local-port.js";
import type { ServiceRole } from "../service/service.js";
import { type Options, withEnvironment } from "../settings/options.js";
import { addOverrides, loadSetup, logSettings, type Setup } from "../settings/setup.js";

/** Where the gate is: made here from a setup, or in the supervisor, by its pipes, the thread that has those, or its mailbox. */
export type GateSource = { setup: Setup } | { supervised: "pipes" | "relay" } | { mailbox: string };

const DECIDING: CallName[] = ["link", "judgeFetch", "stopFollowing"];

const mailboxes = (): typeof import("../confine/mailbox.js") => require("../confine/mailbox.js");

export function openGate(source: GateSource, role: ServiceRole): GatePort {
  if ("setup" in source) return localPort(source.setup, role);
  if ("mailbox" in source) return withNotices(mailboxes().mailboxPort(source.mailbox));
  const { supervisorPort } = require("../confine/child.js") as typeof import("../confine/child.js");
  return withNotices(supervisorPort(source.supervised));
}

/** The supervisor only answers, so its answers have to tell this thread that there may be new records. */
function withNotices(gate: GatePort): GatePort {
  const notice = <T>(name: CallName, answer: T): T => {
    // Of the many local files, only one that is denied or pinned has a record.
    const hasRecord = DECIDING.includes(name) || (isRecord(answer) && (answer.denial ?? answer.bytes));
    if (hasRecord) threadEvents().onEvent?.();
    return answer;
  };
  return {
    call: async (name, argument) => notice(name, await gate.call(name, argument)),
    callSync: (name, argument) => notice(name, gate.callSync(name, argument)),
  };
}

/** The checks and the clean-up that come before a program starts. */
export function prepareSetup(setup: Setup, options: Options, coversRequire = usesSyncHooks()): void {
  const { settings, policy } = setup;
  if (options.clearCache)
    (require("../store/clear.js") as typeof import("../store/clear.js")).clearStore(settings);
  // A mistake in a name stops the start. What the transport does later never does.
  if (settings.auditTransport)
    (
      require("../settings/audit-options.js") as typeof import("../settings/audit-options.js")
    ).resolveTransport(settings.auditTransport);
  else if (options.auditTransportOptions !== undefined)
    throw usageProblem("--audit-transport-options needs --audit-transport, which names the transport.");
  // A bad lock file stops the start, not the first import.
  if (settings.lockFile !== undefined) {
    (require("../store/lock-file.js") as typeof import("../store/lock-file.js")).checkLockFile(
      settings.lockFile,
      policy,
      settings.frozen,
    );
  }
  if (!coversRequire && restrictsLocalFiles(policy)) {
    if (hasSoundSyncHooks && !usesSyncHooks()) addOverrides(setup, ["EXTMOD_HOOKS=thread"]);
    new Log(settings).warn(
      `The policy's rules for local files cover import, but not require(), on Node ${process.versions.node} with hooks on a thread. Node 22.22.3 and 24.11.1 cover both.`,
    );
  }
}

/** The gate for a program that was started with `--import`, `--loader`, or by a program that extmod runs. */
export function sourceFromEnvironment(
  coversRequire?: boolean,
): { source: GateSource; options: Options } | undefined {
  const options = withEnvironment({});
  const [supervisor, program] = (process.env[SUPERVISOR_VARIABLE] ?? "").split(" ");
  if (program === String(process.pid)) return { source: { supervised: "relay" }, options };
  if (supervisor === String(process.ppid) && !program) {
    (
      require("../confine/node-grants.js") as typeof import("../confine/node-grants.js")
    ).requireOnlyOwnFlags();
    process.env[SUPERVISOR_VARIABLE] = `${supervisor} ${process.pid}`;
    return { source: { supervised: "pipes" }, options };
  }
  const mailbox = process.env[MAILBOX_VARIABLE];
  if (mailbox && process.permission && mailboxes().hasMailbox(mailbox))
    return { source: { mailbox }, options };
  try {
    const setup = loadSetup(options, process.argv[1]);
    const { permissions } = setup.policy.document;
    if (permissions && !(program && permissions.childProcess)) {
      const { requireConfined } = require("../confine/grants.js") as typeof import("../confine/grants.js");
      addOverrides(setup, requireConfined(setup, new Log(setup.settings)));
    }
    prepareSetup(setup, options, coversRequire);
    return { source: { setup }, options };
  } catch (error) {
    // A confined program's child may have no right to the policy. Without hooks, Node loads no URL.
    if (program && process.permission && !process.permission.has("fs.read", options.path)) return undefined;
    throw error;
  }
}

/** Ends a program that must not start, with the cause and no stack. */
export function exitOnProblem<T>(start: () => T): T {
  try {
    return start();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const logOutput = process.env.EXTMOD_LOG_OUTPUT === "json" ? "json" : "text";
    new Log(logSettings({ logOutput })).write("error", error.message);
    process.exit(error.exitCode);
  }
}
