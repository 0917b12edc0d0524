// What the app and a sandbox's process say to each other.

import type { Denial } from "../errors.js";
import type { IsolatedAnswer, IsolatedImport } from "../protocol/linker-calls.js";
import type { SandboxModule } from "../protocol/sandboxes.js";

/** The sandbox reads its standard input, and writes to this descriptor. */
export const OUTPUT_PIPE = 3;
/** With this argument, the program loads a sample and ends. */
export const REHEARSAL = "--rehearse";
export const MAX_MESSAGE_BYTES = 8 * 1024 * 1024;
/** A sandbox is ended if its open calls to the app pass either of these. Its own side of the channel queues the rest. */
export const [MOST_OPEN_REQUESTS, MOST_OPEN_BYTES] = [128, 4 * MAX_MESSAGE_BYTES];
export const LONGEST_PRINTED = 16_384;
export const PRINTERS = ["debug", "error", "info", "log", "warn"] as const;

/** The app's calls, in the order in which a start makes them. */
export interface ToSandbox {
  start(given: { env: Record<string, string>; hostNames: string[] }): void;
  compile(modules: SandboxModule[]): void;
  /** Runs the module, and gives the names of its exports. */
  open(none: null): string[];
  call(call: [name: string, values: unknown[]]): unknown;
  /** For how many milliseconds the sandbox has been at work since its last call ended. */
  ping(none: null): number;
}

export interface FetchRequest {
  parent: string;
  url: string;
  method: string;
  headers: [string, string][];
  body: string | Uint8Array | undefined;
}

export interface FetchAnswer {
  status: number;
  statusText: string;
  headers: [string, string][];
  body: Uint8Array | null;
}

export interface FromSandbox {
  host(call: [name: string, values: unknown[]]): unknown;
  import(asked: IsolatedImport): IsolatedAnswer;
  fetch(request: FetchRequest): FetchAnswer | { denial: Denial };
  print(line: [printer: (typeof PRINTERS)[number], text: string]): void;
  /** Its last message: an error that nothing has caught, and the id of the last call that it began. */
  crash(last: [error: Error, begun: number]): void;
}
