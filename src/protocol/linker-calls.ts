import type { OnError } from "../core/policy/document.js";
import type { Denial } from "../errors.js";
import type { AssetAnswer, AssetRequest } from "./assets.js";
import type { Destination } from "./destinations.js";
import type { GateCalls } from "./gate-calls.js";
import type { IsolatedModule } from "./isolated-modules.js";
import type { ImportRequest, VersionStatus } from "./requests.js";
import type { SandboxGateCalls, SandboxGraph } from "./sandboxes.js";

export interface Admitted {
  /** A specifier that the hooks resolve to what was admitted, or to a denial as a module. */
  ticket: string;
  json: boolean;
  /** Set where the runtime is to load the first of these itself. */
  detached?: IsolatedModule[];
}

export type Settled = Admitted | { denial: Denial; onerror: OnError };

/** For `live`, which a denial never ends, whatever `onerror` says. */
export type Look =
  | (Admitted & { version: string; heldBack?: Denial; versionStatus: VersionStatus; sandbox?: SandboxGraph })
  | { denial: Denial };

/** An `import()` in a compartment. `takesData` says that the importer can take a denial as data. */
export type IsolatedImport = Pick<ImportRequest, "specifier" | "parent" | "type" | "follower"> & {
  takesData: boolean;
};

export type IsolatedAnswer =
  | { destination: Destination; isolatedModules?: IsolatedModule[]; sandbox?: SandboxGraph }
  | { denial: Denial; isData: boolean };

/** What the runtime may ask of the hooks, which can be on another thread. */
export interface LinkerCalls
  extends Pick<
      GateCalls,
      | "source"
      | "commonJs"
      | "bundle"
      | "bundleFile"
      | "component"
      | "serverScripts"
      | "withdrawnComponents"
      | "clearCache"
      | "idle"
      | "epoch"
      | "revocationOf"
      | "hasGood"
      | "keepGood"
      | "judgeFetch"
      | "settings"
      | "stopFollowing"
      | "takeEvents"
      | "finish"
    >,
    SandboxGateCalls {
  settle(slot: number): Settled;
  request(request: ImportRequest): Settled;
  /** An `import()` in an isolated module. It never ends the program. */
  requestFromIsolated(request: IsolatedImport): IsolatedAnswer;
  look(request: ImportRequest): Look;
  /** A `require()` in remote CommonJS. */
  require(request: Pick<ImportRequest, "specifier" | "parent">): { destination: Destination } | Thrown;
  /** Nothing that a sandbox does may end the program. */
  asset(request: AssetRequest & { isSandbox?: boolean }): Exclude<AssetAnswer, { denial: Denial }> | Thrown;
}

/** A denial of a call that can give no data. It is thrown, unless the policy's `onerror` ends the program. */
export interface Thrown {
  denial: Denial;
  exits: boolean;
}

/** The calls for which the program's thread stops. */
export type CallLinkerBlocking = <Name extends "require" | "commonJs">(
  name: Name,
  argument: Parameters<LinkerCalls[Name]>[0],
) => ReturnType<LinkerCalls[Name]>;

export type CallLinker = <Name extends keyof LinkerCalls>(
  name: Name,
  argument: Parameters<LinkerCalls[Name]>[0],
) => Promise<ReturnType<LinkerCalls[Name]>>;
