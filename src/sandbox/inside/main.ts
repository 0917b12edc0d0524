// A sandbox's process. It may read only extmod's own code. It knows no policy: the app sends it
// code that the gate has admitted.

import { performance } from "node:perf_hooks";
import { Slots } from "../../common/async/slots.js";
import { writeAll } from "../../common/files/write.js";
import { lockDown } from "../../isolation/lockdown.js";
import { Channel, encodeFor } from "../channel.js";
import { isPluginFrame, toError } from "../errors.js";
import { MOST_OPEN_REQUESTS, OUTPUT_PIPE, REHEARSAL, type ToSandbox } from "../messages.js";
import { decodeValue } from "../values.js";
import { redirectOutput } from "./output.js";
import { Plugin } from "./plugin.js";
import { SAMPLE } from "./sample.js";
import type { AskApp } from "./surroundings.js";

/** Open requests below this size stay within the app's limit on bytes, beside two of any size. */
const LARGE_REQUEST = 32 * 1024;

dropSignals();
// A stack shows only the plugin's own lines, and no path of this machine.
Error.prepareStackTrace = (error, frames) =>
  [Error.prototype.toString.call(error), ...frames.filter(isPluginFrame)].join("\n    at ");
const realm = lockDown();
const largeSlots = new Slots(2);
/** One is left for the message of a crash. */
const slots = new Slots(MOST_OPEN_REQUESTS - 1);
let plugin: Plugin;
let lastBegun = 0;
let activeAtLastCall = 0;

const channel = new Channel({
  side: "sandbox",
  write: (frame) => writeAll(OUTPUT_PIPE, frame),
  accept: (name, argument, id) => () => ANSWERS[name as keyof ToSandbox](argument as never, id),
});

const ask = (async (name, argument) => {
  const encoded = encodeFor("sandbox", argument);
  const send = (): Promise<unknown> => slots.run(() => channel.call(name, encoded).reply);
  return encoded.length > LARGE_REQUEST ? largeSlots.run(send) : send();
}) as AskApp;

const printed = redirectOutput(ask);
const activeMs = (): number => performance.eventLoopUtilization().active;

/** The app may end the process as soon as it has an answer, so what was printed goes first. */
async function afterPrinting<T>(result: T | Promise<T>): Promise<T> {
  try {
    return await result;
  } finally {
    await printed();
    activeAtLastCall = activeMs();
  }
}

function call([name, values]: [string, unknown[]], id: number): unknown {
  lastBegun = id;
  let result: unknown;
  try {
    result = plugin.call(name, values);
  } catch (error) {
    result = Promise.reject(error);
  }
  activeAtLastCall = activeMs();
  if (typeof (result as PromiseLike<unknown> | undefined)?.then !== "function" && !printed()) return result;
  const waiting = setImmediate(() => channel.sayWaiting(id));
  return afterPrinting(result).finally(() => clearImmediate(waiting));
}

const ANSWERS: {
  [Name in keyof ToSandbox]: (argument: Parameters<ToSandbox[Name]>[0], id: number) => unknown;
} = {
  start({ env, hostNames }) {
    Object.assign(process.env, env);
    plugin = new Plugin(realm, ask, hostNames);
  },
  compile: (modules) => plugin.compile(modules),
  // A rejection that its top level leaves unhandled is reported before the next turn, and makes this version a bad one.
  open: () =>
    afterPrinting(plugin.open().then((names) => new Promise((resolve) => setImmediate(resolve, names)))),
  call,
  ping: () => activeMs() - activeAtLastCall,
};

/** Node's permission model lets a process signal any other, and SIGUSR1 would open the app's debugger. */
function dropSignals(): void {
  for (const name of ["kill", "_kill", "_debugProcess"]) Reflect.deleteProperty(process, name);
}

function crash(thrown: unknown): void {
  try {
    channel.call("crash", encodeFor("sandbox", [toError(thrown), lastBegun]));
  } finally {
    process.exit(1);
  }
}

if (process.argv[2] === REHEARSAL) {
  const sample = new Plugin(realm, ask, []);
  sample.compile(decodeValue(JSON.parse(encodeFor("app", [SAMPLE]))) as [typeof SAMPLE]);
  void sample.open();
} else {
  process.on("uncaughtException", crash).on("unhandledRejection", crash);
  process.stdin.on("data", (chunk: Buffer) => channel.push(chunk)).on("close", () => process.exit(0));
}
