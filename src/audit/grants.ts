import type { NewRecord } from "./record.js";

/** As in `globals Date, URL; env NODE_ENV`. A log from elsewhere may lack a kind. */
export function describeGrants({ globals, env, fetch }: Partial<NewRecord["grants"]> = {}): string {
  const kinds = Object.entries({ globals, env, fetch }).flatMap(([kind, names]) =>
    names?.length ? [`${kind} ${names.join(", ")}`] : [],
  );
  return kinds.join("; ") || "no grants";
}

/** As in `1000 ms a call, 128 MB`. A baseline, or a log from elsewhere, may lack a limit. */
export function describeLimits({ timeout, memoryMb }: Partial<NewRecord["sandbox"]> = {}): string {
  const limits = [
    Number.isFinite(timeout) && `${timeout} ms a call`,
    Number.isFinite(memoryMb) && `${memoryMb} MB`,
  ];
  return limits.filter(Boolean).join(", ") || "any limits";
}

/** Ends the sentence "It runs". */
export function describePlace(sandbox: Partial<NewRecord["sandbox"]>): string {
  return sandbox ? `in a sandbox (${describeLimits(sandbox)})` : "isolated";
}
