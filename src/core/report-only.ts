// A report-only baseline has no part in a verdict. To find what it would deny, the graph is walked once more, under
// a policy that enforces that baseline.

import { catchRefusal, isRefusal, type Refusal } from "../common/messages/refusal.js";
import type { Graph, Violation } from "./graph.js";
import { limitViolations } from "./graph-size.js";
import type { Copy } from "./module.js";
import { missing, type Need } from "./needs.js";
import { decidedBy } from "./policy/baseline-refusals.js";
import { Importer } from "./policy/dependencies.js";
import type { Hop } from "./policy/route.js";
import type { Sources } from "./ports.js";
import { importSiteOf } from "./program.js";
import type { Verifier } from "./verifier.js";
import { importingUnder, Walk, type WalkOptions, type WalkRequest } from "./walk.js";

/** A walk under the policy as it is enforced. `copies` has what the sources supplied for each URL. */
export interface Walked {
  requests: WalkRequest[];
  options: WalkOptions;
  graph: Graph;
  copies: Map<string, Copy>;
}

const causeOf = ({ code, subject }: Refusal): string => `${code} ${subject}`;

/** Fills in `graph.reported`. Gives the signature bundles that must be downloaded before that list is whole. */
export function reportViolations(verifier: Verifier, sources: Sources, walked: Walked): Need[] {
  const { graph, copies } = walked;
  const sameCopies: Sources = {
    ...sources,
    module(route) {
      const copy = copies.get((route[0] as Hop).url);
      // The policy itself has refused this URL, so there is nothing to report, and nothing to download.
      if (!copy) throw missing();
      return copy;
    },
  };
  const enforced = new Set(graph.violations.map(({ refusal }) => causeOf(refusal)));
  return [...verifier.reportOnly].flatMap(([name, enforcing]) => {
    const { violations, needs } = walkAgain(enforcing, sameCopies, walked);
    const seen = new Set(enforced);
    for (const violation of violations) {
      const cause = causeOf(violation.refusal);
      if (!seen.has(cause))
        graph.reported.push({ ...violation, refusal: decidedBy(name, violation.refusal) });
      seen.add(cause);
    }
    return needs;
  });
}

function walkAgain(
  verifier: Verifier,
  sources: Sources,
  { requests, options, graph }: Walked,
): { violations: Violation[]; needs: Need[] } {
  const { policy } = verifier;
  const asked = requests.map(({ importing, ...request }) => ({
    ...request,
    importing: isRefusal(importing) ? importing : catchRefusal(() => importingUnder(policy, importing)),
  }));
  const first = new Walk(verifier, sources, asked, options).run();
  const violations = [
    ...first.graph.violations,
    ...(options.isDryRun ? limitViolations(policy, first.graph) : []),
  ];

  // A walk stops at a module that it refuses, but the modules below that one will run too.
  const below = [...graph.visits].filter(([address]) => !first.graph.visits.has(address));
  const importing = { importer: Importer.local(policy, undefined), compartment: undefined };
  const direct = below.map(([address, { node }]): WalkRequest => {
    const type = node.module.program.format === "json" ? "json" : undefined;
    const { loadTarget, requester, compartment } = node;
    const sandbox = compartment?.sandbox && "allowed";
    return {
      site: { ...importSiteOf(address), type },
      importing,
      loadTarget,
      requester,
      sandbox,
      isMapped: true,
    };
  });
  const second = new Walk(verifier, sources, first.isCutShort ? [] : direct, options).run();
  const request = violations[0]?.request ?? 0;
  for (const violation of second.graph.violations)
    violations.push({ ...violation, request, from: violation.from ?? below[violation.request]?.[1].from });
  return { violations, needs: [...first.needs, ...second.needs] };
}
