// What isolated code asks for, as a review shows it.

import { redactUrl } from "../../common/messages/redact.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { type CompartmentFields, fieldsGranting } from "./fields.js";
import { type Need, UNKNOWN } from "./need.js";

export interface Want {
  /** An `import` is of a built-in or a package. */
  kind: Need["kind"] | "import";
  name: string;
  /** The modules that use it. */
  by: string[];
  /** The keys of the entries that must grant it, and did not. */
  keys: string[];
  /** What would grant it. Undefined when it is granted. */
  edit?: string;
  /** A yes to it can be written. */
  canAsk?: boolean;
  /** The modules that use it run only in sandboxes. */
  isSandboxed?: boolean;
}

/** The name to grant for each question that was asked, or undefined for a no. */
export type Answers = ReadonlyMap<string, string | undefined>;

export function questionOf({ kind, name, keys }: Pick<Want, "kind" | "name" | "keys">): string {
  return JSON.stringify([kind, name, keys]);
}

export function describeWant({ kind, name }: Pick<Want, "kind" | "name">): string {
  if (kind === "fetch") return name === UNKNOWN ? "fetch of a computed URL" : `fetch of ${redactUrl(name)}`;
  if (kind === "env") return name === UNKNOWN ? "variables with computed names" : `the variable ${name}`;
  return kind === "globals" ? `the global ${name}` : `the import ${name}`;
}

/** The fields that would grant `need` at `key`, in the first file that lacks it there. A scope may supply the rest. */
function fieldsAt(policy: Policy, key: string, need: Need): CompartmentFields {
  const own = policy.layers.flatMap(({ document: { policy: entries } }) => [
    entries.resources[key],
    entries.scopes[key],
  ]);
  const inherited = policy.ruleFor(entryUrl(key, policy.baseUrl) ?? key);
  const edits = [...own, inherited].map((entry) => fieldsGranting(entry ?? {}, need));
  return edits.find((fields) => Object.keys(fields).length > 0) ?? {};
}

export function grantEdit(policy: Policy, keys: string[], { kind, name }: Need): string {
  const example = kind === "fetch" ? "https://HOST/PATH/" : "NAME";
  const need = { kind, name: name === UNKNOWN ? example : name };
  const edits = keys.flatMap((key) =>
    Object.entries(fieldsAt(policy, key, need)).map(
      ([field, value]) => `set "${field}": ${JSON.stringify(value)} on "${redactUrl(key)}"`,
    ),
  );
  return edits.join(", and ");
}

/** One for each question, with all its modules. */
export function joinWants(wants: Want[]): Want[] {
  const joined = new Map<string, Want>();
  for (const want of wants) {
    const known = joined.get(questionOf(want));
    joined.set(questionOf(want), { ...want, by: [...new Set([...(known?.by ?? []), ...want.by])] });
  }
  return [...joined].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, want]) => want);
}
