// What the hooks may ask of the gate. All of it is plain data, so it can cross a thread or a pipe.

import type { Reader, TakenEvents } from "../common/messages/events.js";
import type { LogSettings } from "../common/messages/log.js";
import type { OnError } from "../core/policy/document.js";
import type { ImportMapSource } from "../core/policy/import-map.js";
import type { Denial } from "../errors.js";
import type { AssetAnswer, AssetRequest } from "./assets.js";
import type { CommonJsModule } from "./commonjs.js";
import type { ClientBundle, ComponentAnswer, ComponentRequest } from "./components.js";
import type { Destination } from "./destinations.js";
import type { IsolatedModule } from "./isolated-modules.js";
import type { Followed, ImportRequest, LocalImport, VersionStatus } from "./requests.js";
import type { SandboxGateCalls, SandboxGraph } from "./sandboxes.js";

export interface Loadable {
  url: string;
  /** What its relative imports resolve against. */
  base: string;
  format: "module" | "json";
  code: string;
  syntaxError?: string;
  /** It stands for a client module, and calls the runtime. */
  isProxy?: boolean;
  /** It is other code of extmod's that calls the runtime. */
  usesRuntime?: boolean;
  /** It has no code here. The hooks make a facade of the `isolatedModules` that came with it. */
  isIsolated?: boolean;
  /** Its static imports, by `linkKey`. */
  links: Map<string, Destination>;
}

interface Linked {
  destination: Destination;
  freshUntil: number;
  /** A background revalidation has started. */
  refreshing: boolean;
  /** Why an earlier release is used in place of the one that the origin has begun to serve. */
  heldBack?: Denial;
  versionStatus?: VersionStatus;
  /** The isolated modules of its graph, in the order of the walk. */
  isolatedModules?: IsolatedModule[];
  /** Set in their place when they are to run in a sandbox. */
  sandbox?: SandboxGraph;
  /** The runtime loads it without Node, so that it can be freed. */
  isDetached?: boolean;
}

export interface ModuleSource {
  /** The text as it was published. Empty for WebAssembly. */
  source: string;
  contentType: string;
  bytes: Uint8Array;
}

/** The little of the policy that the hooks need. */
export interface HookSettings extends LogSettings {
  onerror: OnError;
  importMap: ImportMapSource;
  baseUrl: string;
  /** The policy restricts local files, so each one is put to the gate. */
  guardsLocal: boolean;
  /** A signature may cover the import map, so each import that it maps is put to the gate. */
  signsImportMap: boolean;
  /** The policy allows some remote URL. */
  allowsRemote: boolean;
  /** Some resource is a WebAssembly file, so `fetch` is put to the gate from the start. */
  namesWasm: boolean;
  /** Some entry has `isolate`. */
  isolates: boolean;
  /** The process follows a baseline or its policy file, so what it has loaded may be revoked. */
  policyMayChange: boolean;
}

type OrDenial<T> = T | { denial: Denial };

/** A denied import, and how the importer is to hear of it. */
export interface Denied {
  denial: Denial;
  /** It is thrown in the denial's place. */
  syntaxError?: string;
  /** The importer cannot look at an error that comes as data. */
  mustReject?: boolean;
  /** A browser may still get the module. */
  isOnlyForSsr?: boolean;
}

export interface GateCalls extends SandboxGateCalls {
  settings(none: null): HookSettings;
  /** `epoch` changes when earlier answers stop holding. */
  link(request: ImportRequest): (Linked | Denied) & { epoch: number };
  /** The current `epoch`. The hooks ask before they reuse an answer, so none outlives the policy that gave it. */
  epoch(none: null): number;
  /** Why a version that has been loaded is revoked now, if it is. */
  revocationOf(version: string): Denial | undefined;
  /** An admitted module and all that it imports statically. */
  loadables(url: string): Loadable[];
  /** The same for CommonJS, with what it is sure to require. */
  commonJs(url: string): CommonJsModule[];
  asset(request: AssetRequest): AssetAnswer;
  hasGood(followed: Followed): boolean;
  /** Makes the last poll's answer the last good one, if it led to `version`. */
  keepGood(followed: Followed & { version: string }): void;
  source(url: string): OrDenial<ModuleSource>;
  /** Whether the compartment of the instance `parent` may request `url`. */
  judgeFetch(request: { url: string; parent: string }): { denial?: Denial };
  judgeLocal(request: LocalImport): OrDenial<{ replacement?: string }>;
  admitLocal(url: string): OrDenial<{ bytes?: Uint8Array }>;
  /** Builds the bundle behind a client module's proxy. */
  bundle(proxyUrl: string): ClientBundle;
  /** A script, a style sheet or an asset, by its URL's path and query. Only a name that is a hash is accepted. */
  bundleFile(url: string): Uint8Array | undefined;
  /** Admits and bundles a version of a `remoteComponent()`. */
  component(request: ComponentRequest): ComponentAnswer;
  /** The scripts of a version that may run on the server. Undefined for any other. */
  serverScripts(version: string): string[] | undefined;
  /** Those of the versions that the current policy takes out of use. */
  withdrawnComponents(versions: string[]): { generation: number; withdrawn: string[] };
  clearCache(none: null): void;
  /** Settles when background revalidation ends, or after a short wait. */
  idle(none: null): void;
  /** A `live()` or a `watch()` has ended. If it is waiting for a download, its `link` call fails at once. */
  stopFollowing(followed: Followed & { follower: string }): void;
  /** The records and the messages that this reader has not had yet. */
  takeEvents(reader: Reader | null): TakenEvents;
  /** A thread or a process is ending. Unchanged polls get their record. With `polls`, the transport stays open. */
  finish(what: "polls" | "all"): void;
}

export type CallName = keyof GateCalls;
export type Argument<Name extends CallName> = Parameters<GateCalls[Name]>[0];
export type Answer<Name extends CallName> = ReturnType<GateCalls[Name]>;

/** A way to the gate: in this thread, or over a pipe to the supervisor. */
export interface GatePort {
  call<Name extends CallName>(name: Name, argument: Argument<Name>): Promise<Answer<Name>>;
  /** Stops this thread until the answer is there. */
  callSync<Name extends CallName>(name: Name, argument: Argument<Name>): Answer<Name>;
}

export function linkKey({ specifier = "", type }: { specifier?: string; type?: string }): string {
  return type === undefined ? specifier : `${specifier}\n${type}`;
}
