// What a command writes under `isolate` and `sandbox`.

import { isDeepStrictEqual } from "node:util";
import {
  COMPARTMENT_FIELDS,
  type CompartmentField,
  DEFAULT_SANDBOX_LIMITS,
  type Grants,
  type PolicyEntry,
  type SandboxLimits,
} from "../../core/policy/document.js";
import type { Compartment } from "../../core/policy/isolation/compartment.js";
import { commonGrants, GRANT_KINDS, grantsOf } from "../../core/policy/isolation/grants.js";
import { LIMIT_NAMES, limitsIn } from "../../core/policy/isolation/sandbox-limits.js";
import { isMet, type Need, withGrant } from "./need.js";

export type CompartmentFields = Pick<PolicyEntry, CompartmentField>;

/** Grants and limits as a policy holds them. */
export function fieldValue(
  grants: Required<Grants>,
  limits: Partial<SandboxLimits> = {},
): NonNullable<PolicyEntry["sandbox"]> {
  const kinds = GRANT_KINDS.filter((kind) => grants[kind].length > 0);
  const value = {
    ...limits,
    ...Object.fromEntries(kinds.map((kind) => [kind, [...new Set(grants[kind])].sort()])),
  };
  return Object.keys(value).length === 0 || value;
}

/** The one field that gives an entry this compartment. A sandbox gets no `isolate`, which would lock the app down. */
export function fieldsFor({
  grants,
  sandbox,
  entries,
}: Pick<Compartment, "grants" | "sandbox" | "entries">): CompartmentFields {
  if (!sandbox) return { isolate: fieldValue(grants) };
  // A default that an entry spells out still caps a redirect or an importer with a higher limit.
  const written = LIMIT_NAMES.filter(
    (name) =>
      sandbox[name] !== DEFAULT_SANDBOX_LIMITS[name] || entries.some(({ entry }) => name in limitsIn(entry)),
  );
  return { sandbox: fieldValue(grants, Object.fromEntries(written.map((name) => [name, sandbox[name]]))) };
}

/** Each field of `entry` that lacks `need`, with that granted. */
export function fieldsGranting(entry: CompartmentFields, need: Need): CompartmentFields {
  const changed = COMPARTMENT_FIELDS.flatMap((field) => {
    const own = { [field]: entry[field] };
    if (!entry[field] || isMet(grantsOf(own), need)) return [];
    return [[field, fieldValue(withGrant(grantsOf(own), need), limitsIn(own))]];
  });
  return Object.fromEntries(changed);
}

/** What an entry must set to keep the compartment that it had under `old`, where `now` would hold. */
export function fieldsToCarry(old: CompartmentFields, now: CompartmentFields): CompartmentFields {
  const entersSandbox = old.isolate && !old.sandbox && now.sandbox && old.isolate !== now.isolate;
  const wanted = entersSandbox
    ? { sandbox: fieldValue(commonGrants(grantsOf(old), grantsOf(now)), limitsIn(now)) }
    : old;
  const lacking = COMPARTMENT_FIELDS.filter(
    (field) => wanted[field] && !isDeepStrictEqual(wanted[field], now[field]),
  );
  return Object.fromEntries(lacking.map((field) => [field, wanted[field]]));
}
