import type { Denial } from "../errors.js";
import type { OnError } from "../policy/document.js";
import type { GateCalls } from "./gate-calls.js";
import type { ImportRequest } from "./requests.js";

/** A `ticket` is a specifier that the hooks resolve to what was admitted, or to a denial as a module. */
export type Settled = { ticket: string; json: boolean } | { denial: Denial; onerror: OnError };

/** For `live`, which a denial never ends, whatever `onerror` says. */
export type Look = { ticket: string; json: boolean; version: string; heldBack?: Denial } | { denial: Denial };

/** What the runtime may ask of the hooks, which can be on another thread. */
export interface LinkerCalls
  extends Pick<
    GateCalls,
    "source" | "bundle" | "bundleFile" | "clearCache" | "idle" | "hasGood" | "keepGood"
  > {
  settle(slot: number): Settled;
  request(request: ImportRequest): Settled;
  look(request: ImportRequest): Look;
}

export type CallLinker = <Name extends keyof LinkerCalls>(
  name: Name,
  argument: Parameters<LinkerCalls[Name]>[0],
) => Promise<ReturnType<LinkerCalls[Name]>>;
