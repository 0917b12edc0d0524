// Where a module runs isolated, as `explain` and `ls` show it.

import { redactUrl } from "../../common/messages/redact.js";
import type { Grants, SandboxLimits } from "../../core/policy/document.js";
import type { Compartment } from "../../core/policy/isolation/compartment.js";
import type { Policy } from "../../core/policy/policy.js";
import { type Layout, ownCompartmentOf } from "./layout.js";

export interface Placement {
  /** The entries that isolate it, the importer's first. */
  by: string[];
  grants: Required<Grants>;
  /** The limits, if the compartment is in a sandbox. */
  sandbox?: SandboxLimits;
  /** It gets this compartment from an importer, and not when the app imports it. */
  throughImporter: boolean;
}

export function placementOf(
  { id, entries, grants, sandbox }: Compartment,
  own: Compartment | undefined,
): Placement {
  return { by: entries.map(({ key }) => redactUrl(key)), grants, sandbox, throughImporter: id !== own?.id };
}

/** Its own compartment, and each that the policy's maps lead it into. */
export function placementsOf(policy: Policy, layout: Layout, url: string): Placement[] {
  const own = ownCompartmentOf(policy, url);
  const others = layout.compartmentsOf(url).filter(({ id }) => id !== own?.id);
  return [...(own ? [own] : []), ...others].map((compartment) => placementOf(compartment, own));
}
