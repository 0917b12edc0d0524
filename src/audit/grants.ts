import type { NewRecord } from "./record.js";

/** As in `globals Date, URL; env NODE_ENV`. A log from elsewhere may lack a kind. */
export function describeGrants({ globals, env, fetch }: Partial<NewRecord["grants"]> = {}): string {
  const kinds = Object.entries({ globals, env, fetch }).flatMap(([kind, names]) =>
    names?.length ? [`${kind} ${names.join(", ")}`] : [],
  );
  return kinds.join("; ") || "no grants";
}
