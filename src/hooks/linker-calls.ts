import type { Denial } from "../errors.js";
import type { ImportRequest } from "../gate/attempt.js";
import type { OnError } from "../policy/document.js";
import type { GateCalls } from "../service/calls.js";

/** A `ticket` is a specifier that the hooks resolve to what was admitted. */
export type Settled = { ticket: string; json: boolean } | { denial: Denial; onerror: OnError };

/** What the runtime may ask of the hooks, which can be on another thread. */
export interface LinkerCalls
  extends Pick<GateCalls, "source" | "bundle" | "bundleFile" | "clearCache" | "idle"> {
  settle(slot: number): Settled;
  request(request: ImportRequest): Settled;
}
