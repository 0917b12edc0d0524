import type { Duplex } from "node:stream";
import { serialize } from "node:v8";
import { replyTo } from "../common/async/calls.js";
import { FrameReader, toFrame } from "../common/async/frames.js";
import { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import type { GatePort } from "../protocol/gate-calls.js";
import { localPort } from "../service/local-port.js";
import type { Setup } from "../settings/setup.js";
import { childrenNeedSupervisor, confinementFlags } from "./grants.js";
import { addressOfMailbox } from "./mailbox.js";
import { openMailbox } from "./mailbox-server.js";
import { startNode } from "./node-process.js";
import {
  ASYNC_PIPE,
  BLOCKING_PIPE,
  MAILBOX_VARIABLE,
  MAX_CALL_BYTES,
  MOST_OPEN_CALLS,
  SUPERVISOR_VARIABLE,
} from "./pipes.js";
import { withoutSecrets } from "./secrets.js";
import { parseCall } from "./untrusted-calls.js";

/** A process cannot exit while one of its threads waits in a read, so an empty message ends each read this often. */
const HEARTBEAT_MS = 50;

/** Starts the program confined, and keeps the gate in this process. */
export function supervise(
  setup: Setup,
  nodeFlags: string[],
  programArguments: string[],
  script: string | undefined,
  variables: Record<string, string>,
): void {
  const log = new Log(setup.settings);
  const { auditTransport } = setup.settings;
  if (auditTransport)
    (require("./safe-transport.js") as typeof import("./safe-transport.js")).requireSafeTransport(
      setup,
      auditTransport,
      log,
    );
  const gate = localPort(setup, "supervisor");
  const mailbox = childrenNeedSupervisor(setup) ? openMailbox(gate, log) : undefined;
  const env = withoutSecrets({ ...process.env, ...variables, [SUPERVISOR_VARIABLE]: String(process.pid) });
  env[MAILBOX_VARIABLE] = mailbox && addressOfMailbox(mailbox.folder, env);
  const flags = confinementFlags(setup, nodeFlags, script, mailbox?.folder, log);
  const child = startNode([...flags, ...nodeFlags, ...programArguments], env, 2, log);

  // A program that a signal ends takes this process with it, with no `exit` event.
  child.prependListener("exit", () => {
    mailbox?.close();
    gate.callSync("finish", "all");
  });
  for (const descriptor of [BLOCKING_PIPE, ASYNC_PIPE]) {
    serve(child.stdio.at(descriptor) as Duplex, gate, (error) => {
      log.write(
        "error",
        `The confined program sent a message that extmod cannot accept (${messageOf(error)}), so it is stopped.`,
      );
      child.kill("SIGKILL");
      process.exit(1);
    });
  }
  // The child takes longer to start than the gate takes to load.
  void gate.call("settings", null);
}

function serve(pipe: Duplex, gate: GatePort, onViolation: (error: unknown) => void): void {
  const reader = new FrameReader(MAX_CALL_BYTES);
  let open = 0;
  let heartbeat: NodeJS.Timeout | undefined;
  const answer = async (frame: Buffer): Promise<void> => {
    const { id, name, argument } = parseCall(frame);
    if (++open >= MOST_OPEN_CALLS) pipe.pause();
    if (open === 1)
      heartbeat = setInterval(
        () => pipe.writableLength === 0 && pipe.write(toFrame(Buffer.alloc(0))),
        HEARTBEAT_MS,
      );
    const reply = await replyTo(id, () => gate.call(name, argument));
    pipe.write(toFrame(serialize(reply)), () => {
      if (--open < MOST_OPEN_CALLS) pipe.resume();
      if (open === 0) clearInterval(heartbeat);
    });
  };
  pipe.on("data", (chunk: Buffer) => {
    try {
      for (const frame of reader.push(chunk)) answer(frame).catch(onViolation);
    } catch (error) {
      onViolation(error);
    }
  });
  // A broken pipe means that the child has ended, which its exit reports.
  pipe.on("error", () => undefined);
}
