// The program's side of hooks that run on Node's hooks thread.

import { register } from "node:module";
import { pathToFileURL } from "node:url";
import { ChannelClient, serveChannel } from "../common/async/channel.js";
import { distFile } from "../common/files/paths.js";
import { uniqueSuffix } from "../common/files/write.js";
import { usesIsolation } from "../core/policy/isolation/compartment.js";
import { enforcedSources } from "../core/policy/source.js";
import type { HookSettings } from "../protocol/gate-calls.js";
import type { CallLinker } from "../protocol/linker-calls.js";
import { currentRuntime, publishRuntime } from "../runtime/handle.js";
import { Runtime } from "../runtime/runtime.js";
import type { GateSource } from "./gate-source.js";

export interface HooksData {
  source: GateSource;
  channel: string;
  evalSource: string | undefined;
}

export function registerOnThread(source: GateSource, evalSource: string | undefined): void {
  const data: HooksData = { source, channel: `extmod hooks ${uniqueSuffix()}`, evalSource };
  connect(data.channel);
  register(pathToFileURL(distFile("loader.mjs")), { data });
  const isolates =
    "setup" in source
      ? enforcedSources(source.setup.policy).some(({ document }) => usesIsolation(document))
      : (new ChannelClient(data.channel).callSync("settings", null) as HookSettings).isolates;
  if (isolates) currentRuntime()?.lockDown();
}

export function connect(channel: string): void {
  if (currentRuntime()) return;
  const client = new ChannelClient(channel);
  publishRuntime(new Runtime(client.call.bind(client) as CallLinker));
  // Work on the hooks thread does not keep a program alive, but a call to it does.
  serveChannel(`${channel} refresh`, () => client.call("idle", null)).unref();
}
