// The program's side of hooks that run on Node's hooks thread.

import { register } from "node:module";
import { pathToFileURL } from "node:url";
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { ChannelClient, serveChannel } from "../common/async/channel.js";
import { distFile } from "../common/files/paths.js";
import { uniqueSuffix } from "../common/files/write.js";
import type { Reader, TakenEvents } from "../common/messages/events.js";
import { usesIsolation } from "../core/policy/isolation/compartment.js";
import { enforcedSources } from "../core/policy/source.js";
import type { HookSettings } from "../protocol/gate-calls.js";
import type { CallLinker, CallLinkerBlocking } from "../protocol/linker-calls.js";
import { currentRuntime, publishRuntime } from "../runtime/handle.js";
import { Runtime } from "../runtime/runtime.js";
import { hasWasmResource } from "../service/hook-settings.js";
import type { GateSource } from "./gate-source.js";
import { explainRequiredUrls } from "./require-url.js";

export interface HooksData {
  source: GateSource;
  channel: string;
  evalSource: string | undefined;
}

/** What the hooks thread sends as it ends the process. Its other notices are null. */
export type LastEvents = Record<Reader, TakenEvents[]>;

/** Longer than a transport may take to flush. A thread that has crashed must not hold up an exit for ever. */
const ANSWER_MS = 8000;

export function registerOnThread(source: GateSource, evalSource: string | undefined): void {
  const data: HooksData = { source, channel: `extmod hooks ${uniqueSuffix()}`, evalSource };
  connect(data.channel);
  const runtime = currentRuntime() as Runtime;
  // The hooks thread gets no exit event when the program ends.
  if ("setup" in source && source.setup.settings.auditTransport) runtime.listeners.needsFinish = true;
  register(pathToFileURL(distFile("loader.mjs")), { data });
  const { isolates, namesWasm } =
    "setup" in source
      ? {
          isolates: enforcedSources(source.setup.policy).some(({ document }) => usesIsolation(document)),
          namesWasm: hasWasmResource(source.setup.policy.document),
        }
      : (new ChannelClient(data.channel).callSync("settings", null) as HookSettings);
  if (isolates) runtime.lockDown();
  if (namesWasm) runtime.assets.guardFetch([]);
}

export function connect(channel: string): void {
  if (currentRuntime()) return;
  const client = new ChannelClient(channel);
  const notices = new BroadcastChannel(`${channel} events`);
  /** Set once the hooks thread has ended the process, and so answers no more. */
  let lastEvents: LastEvents | undefined;
  const hasEnded = (): boolean => {
    const port = notices as unknown as MessagePort;
    for (let got = receiveMessageOnPort(port); got; got = receiveMessageOnPort(port))
      lastEvents ??= got.message ?? undefined;
    return lastEvents !== undefined;
  };
  const ask = (name: string, argument: unknown): unknown => {
    const deadline = performance.now() + ANSWER_MS;
    return hasEnded()
      ? undefined
      : client.callSync(name, argument, () => hasEnded() || performance.now() > deadline);
  };
  const runtime = new Runtime(
    client.call.bind(client) as CallLinker,
    client.callSync.bind(client) as CallLinkerBlocking,
    {
      take: (reader) =>
        (ask("takeEvents", reader) as TakenEvents | undefined) ?? lastEvents?.[reader].shift(),
      finish: () => void ask("finish", "all"),
    },
  );
  notices.onmessage = ({ data }) => {
    lastEvents ??= data ?? undefined;
    runtime.listeners.notice();
  };
  notices.unref();
  publishRuntime(runtime);
  explainRequiredUrls();
  // Work on the hooks thread does not keep a program alive, but a call to it does.
  serveChannel(`${channel} refresh`, () => client.call("idle", null)).unref();
}
