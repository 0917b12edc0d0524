// What the gate and the supervisor do for `sandbox()`.

import type { Compiled, ModuleCode, Uncompiled } from "./isolated-modules.js";

/** The app never compiles a sandbox's code. That comes compiled from the process that has read it, or else as it is. */
export type SandboxModule = Uncompiled & { code: ModuleCode | Compiled; size: number };

export interface PoolLimits {
  /** How many processes may run at once. */
  processes: number;
  idleMs: number;
}

/** An admitted graph, for a sandbox. */
export interface SandboxGraph {
  /** The module that was asked for comes first. There are none when the sandbox holds this version already. */
  modules: SandboxModule[];
  pool: PoolLimits;
}

export const SANDBOX_FAULTS = ["SANDBOX_TIMEOUT", "SANDBOX_MEMORY", "SANDBOX_CRASHED"] as const;

/** Why a sandbox's process was ended. */
export interface SandboxFault {
  code: (typeof SANDBOX_FAULTS)[number];
  reason: string;
  hint: string;
}

/** How a sandbox's process has ended. */
export interface Ending {
  isOutOfMemory: boolean;
  isFailedStart?: true;
  /** It completes "Its process", as in "was ended by SIGKILL". */
  cause: string;
}

export interface SandboxGateCalls {
  /** Whether the current policy would admit a version again as it is, with the same grants and limits. */
  keepsSandbox(held: { specifier: string; version: string }): boolean;
  /** Writes the record of a process that was ended for a fault. */
  sandboxFailed(fault: SandboxFault & { version: string }): void;

  // A confined program may start no process, so its supervisor does that, and passes the bytes on.
  /** Gives the id of the process. */
  startSandbox(memoryMb: number): string;
  /** Writes `bytes`, which are in base64, or limits the memory, or kills the process. */
  tellSandbox(order: { id: string; bytes?: string; memoryMb?: number; kills?: boolean }): void;
  /** What the process has written since the last call. With `waits`, the answer waits a moment for some. */
  hearSandbox(asked: { id: string; waits: boolean }): { chunks: Uint8Array[]; ending?: Ending };
}
