// The hooks thread's side: asynchronous hooks, for Node 20 and for `--loader`.
import { BroadcastChannel } from "node:worker_threads";
import { ChannelClient, serveChannel } from "../common/async/channel.js";
import { runAsync } from "../common/async/steps.js";
import { distFile } from "../common/files/paths.js";
import { uniqueSuffix } from "../common/files/write.js";
import { type Reader, type TakenEvents, threadEvents } from "../common/messages/events.js";
import { Log } from "../common/messages/log.js";
import { Problem } from "../common/messages/problem.js";
import type { GatePort } from "../protocol/gate-calls.js";
import { RUNTIME_SPECIFIER } from "../runtime/handle.js";
import { exitOnProblem, openGate, sourceFromEnvironment } from "./gate-source.js";
import { Linker } from "./linker.js";
import type { LoadContext, Loaded, NextLoad, NextResolve, ResolveContext, Resolved } from "./node-types.js";
import type { HooksData, LastEvents } from "./thread-link.js";

const { keepCompiled } =
  require("../common/files/precompiled.js") as typeof import("../common/files/precompiled.js");

let linker: Linker;
let runtimeCode: string;

/** `--loader` passes no data, and leaves the program's thread without a runtime until a stub asks for one. */
export function initialize(data: HooksData | undefined): void {
  const { source, channel, evalSource } = data ?? exitOnProblem(dataFromEnvironment);
  const program = new ChannelClient(`${channel} refresh`);
  const keepAlive = (): void => void program.call("hold", null);
  const prelude = data ? "" : `import "${RUNTIME_SPECIFIER}";`;
  const gate = openGate(source, "hooks-thread");
  tellOfEvents(channel, gate);
  const own = new Linker(gate, {
    blocking: false,
    kindOf: () => undefined,
    keepAlive,
    prelude,
    evalSource,
  });
  serveChannel(channel, own.answer);
  linker = own;
  const link = JSON.stringify(distFile("thread-link.cjs"));
  runtimeCode = `process.getBuiltinModule("node:module").createRequire(${link})(${link}).connect(${JSON.stringify(channel)});`;
}

function tellOfEvents(channel: string, gate: GatePort): void {
  const notices = new BroadcastChannel(`${channel} events`);
  notices.unref();
  threadEvents().onEvent = () => notices.postMessage(null);
  // Under "onerror": "exit", this thread ends the process. The program's listeners still get the denial.
  process.on("exit", () => {
    const take = (reader: Reader): TakenEvents[] => [
      threadEvents().take(reader, gate.callSync("takeEvents", reader)),
    ];
    gate.callSync("finish", "all");
    notices.postMessage({ logger: take("logger"), channel: take("channel") } satisfies LastEvents);
  });
}

function dataFromEnvironment(): HooksData {
  const found = sourceFromEnvironment(false);
  if (!found) throw new Problem("extmod/loader cannot read the policy in this confined process.");
  if ("setup" in found.source && found.source.setup.settings.auditTransport)
    new Log(found.source.setup.settings).warn(
      "Under --loader, the audit transport is not flushed when the program ends. Use --import extmod/register.",
    );
  const flag = process.execArgv.findIndex((argument) => /^(?:-e|--eval|-p|--print|-pe)$/.test(argument));
  return {
    source: found.source,
    channel: `extmod hooks ${uniqueSuffix()}`,
    evalSource: flag < 0 ? undefined : process.execArgv[flag + 1],
  };
}

export async function resolve(
  specifier: string,
  context: ResolveContext,
  next: NextResolve,
): Promise<Resolved> {
  if (specifier === RUNTIME_SPECIFIER) return { url: specifier, format: "module", shortCircuit: true };
  return linker.resolveAdmitted(specifier, context) ?? runAsync(linker.resolve(specifier, context, next));
}

export async function load(url: string, context: LoadContext, next: NextLoad): Promise<Loaded> {
  if (url === RUNTIME_SPECIFIER) return { format: "module", source: runtimeCode, shortCircuit: true };
  const loaded = linker.loadAdmitted(url, context) ?? (await runAsync(linker.load(url, context, next)));
  keepCompiled();
  return loaded;
}
