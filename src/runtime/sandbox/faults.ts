// What the app is told when a sandbox fails.

import { messageOf } from "../../common/messages/problem.js";
import { refuse } from "../../common/messages/refusal.js";
import { toDenial } from "../../core/graph.js";
import type { SandboxLimits } from "../../core/policy/document.js";
import { ExtmodError, type ExtmodErrorCode } from "../../errors.js";
import type { Ending, SandboxFault } from "../../protocol/sandboxes.js";

const RAISE = (limit: keyof SandboxLimits): string =>
  `Ask its author to fix that. If it is expected, raise "${limit}" wherever it is set: under "sandbox" in the policy and in a baseline, and in the options of sandbox(). The lowest applies.`;
const NEXT_CALL = "Ask its author to fix that. The next call gets a new process.";

type Told = Omit<SandboxFault, "code"> & { code: ExtmodErrorCode };

/** `reason` has `%s` in the place of the URL. */
export function sandboxError(url: string, { code, reason, hint }: Told, cause?: Error): ExtmodError {
  const refusal = refuse(
    code,
    url,
    reason.replace("%s", () => url),
    hint,
  );
  const error = new ExtmodError(toDenial({ refusal }, undefined));
  if (!cause) return error;
  // An `ExtmodError` prints only its stack.
  error.stack += `\nCaused by: ${cause.stack}`;
  return Object.assign(error, { cause });
}

export function tooSlow(what: string, milliseconds: number, isStart = false): SandboxFault {
  const reason = `%s took more than ${milliseconds} ms ${what}, so its process was ended.`;
  return {
    code: "SANDBOX_TIMEOUT",
    reason,
    hint: isStart ? "Check the load on this machine." : RAISE("timeout"),
  };
}

export function ended(
  { isOutOfMemory, isFailedStart, cause }: Ending,
  { memoryMb }: SandboxLimits,
): SandboxFault {
  if (isOutOfMemory) {
    const reason = `%s used more than ${memoryMb} MB, so its process was ended.`;
    return { code: "SANDBOX_MEMORY", reason, hint: RAISE("memoryMb") };
  }
  const hint = isFailedStart
    ? 'Check the limits on processes, open files and memory. Under "permissions", start the app with extmod run.'
    : "The next call gets a new process. If this goes on, look for what ends processes on this machine.";
  return { code: "SANDBOX_CRASHED", reason: `The process of %s ${cause}.`, hint };
}

export function uncaught(error: Error): SandboxFault {
  const reason = `%s left an error unhandled, so its process was ended: ${error.message.slice(0, 500)}`;
  return { code: "SANDBOX_CRASHED", reason, hint: NEXT_CALL };
}

export function brokeRules(error: unknown): SandboxFault {
  const reason = `The process of %s sent a message that extmod cannot accept (${messageOf(error).slice(0, 200)}), so it was ended.`;
  const hint =
    "Only code that is out of its compartment can do that. Check its grants with extmod validate, or revoke it.";
  return { code: "SANDBOX_CRASHED", reason, hint };
}

export function alongWith({ reason }: ExtmodError): Told {
  const hint = "This call had begun, so make it again only if that is safe.";
  return { code: "SANDBOX_CRASHED", reason: `Another call ended the process of %s. ${reason}`, hint };
}

export function paused(deaths: number, milliseconds: number, last: Error): Told {
  const cause = last instanceof ExtmodError ? last.reason : last.message.slice(0, 500);
  const reason = `%s has failed ${deaths} times in a row, and gets no new process for ${Math.ceil(milliseconds / 1000)} s. The last time: ${cause}`;
  return {
    code: "SANDBOX_CRASHED",
    reason,
    hint: "Ask its author for a new version, which starts with no pause.",
  };
}

export function neverStarted(milliseconds: number): Told {
  const reason = `A call of %s waited ${milliseconds} ms for its turn, and was not started.`;
  const hint =
    'Make fewer calls. If many sandboxes are busy at once, raise "limits.sandboxProcesses" in the policy.';
  return { code: "SANDBOX_TIMEOUT", reason, hint };
}

export const CLOSED: Told = {
  code: "SANDBOX_CLOSED",
  reason: "The sandbox of %s is closed.",
  hint: "Wait for its calls before you close it, or call sandbox() again.",
};
