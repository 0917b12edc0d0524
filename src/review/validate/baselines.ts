// What `validate` finds by holding a project against its baselines, `denyDependencies` and revocations.

import { readUserFile } from "../../common/files/text-file.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { requireBaselines } from "../../core/policy/baseline-refusals.js";
import { SECTIONS } from "../../core/policy/document.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { loadSigner } from "../../core/signatures/signatures.js";
import type { Setup } from "../../settings/setup.js";
import { importerAt } from "../isolation/host-names.js";
import { walkProject } from "../project/files.js";
import { denied, type Finding } from "./finding.js";
import { type PolicyFinding, problemOf } from "./lint.js";
import { judgeRoots } from "./remote-imports.js";

/** `own` is the same policy with only the project's entries. */
export function baselineFindings(policy: Policy, own: Policy): PolicyFinding[] {
  const missing = catchRefusal(() => requireBaselines(policy.source, "A remote import"));
  const unreadable = policy.baselines.flatMap((layer) =>
    Object.keys(layer.document.signers ?? {}).flatMap((name): PolicyFinding[] => {
      const problem = problemOf(() => loadSigner(layer, name, readUserFile));
      const message = `The signer "${name}" of the baseline ${layer.name} is unusable. ${problem}`;
      return problem ? [{ level: "error", id: "unreadable-key", path: ["baseline"], message }] : [];
    }),
  );
  return [
    ...(isRefusal(missing)
      ? [{ ...denied({ ...missing, url: missing.layer as string }), path: ["baseline"] }]
      : []),
    ...unreadable,
    ...(policy.layers.length > 1 || policy.deniesDependencies ? deniedGrants(policy, own) : []),
  ];
}

/** Each name that a `dependencies` map grants and another rule denies. That shows with no module at hand. */
function deniedGrants(policy: Policy, own: Policy): PolicyFinding[] {
  return SECTIONS.flatMap((section) =>
    Object.entries(policy.document.policy[section]).flatMap(([key, { dependencies }]) => {
      const url = entryUrl(key, policy.baseUrl) as string;
      if (typeof dependencies !== "object" || !isRemote(url) || policy.ruleFor(url)?.deny) return [];
      const [importer, ownImporter] = [importerAt(policy, url), importerAt(own, url)];
      // A baseline may allow only a part of a prefix, and that part still loads.
      const granted = Object.keys(dependencies).filter((name) => dependencies[name] && !name.endsWith("/"));
      return granted.flatMap((name) => {
        const refusal = catchRefusal(() => importer.judge(name));
        const isGrantDenied =
          isRefusal(refusal) &&
          refusal.code === "DEPENDENCY_DENIED" &&
          !isRefusal(catchRefusal(() => ownImporter.judge(name)));
        if (!isGrantDenied) return [];
        const reason = `This entry grants "${name}", which is denied: ${refusal.reason}`;
        const hint = `Take "${name}" out of its "dependencies".`;
        return {
          ...denied({ ...refusal, reason, hint }),
          path: ["policy", section, key, "dependencies", name],
        };
      });
    }),
  );
}

/** With no entry file to go by: the imports in any file of the project that lead to something revoked. */
export async function revokedImports(setup: Setup, policy: Policy): Promise<Finding[]> {
  const { roots } = walkProject(policy);
  const { judgements } = await judgeRoots(setup, roots);
  return judgements
    .filter(({ verdict }) => verdict.id === "REVOKED" && verdict.level === "error")
    .map(({ verdict, request }) => {
      const { file, site } = roots[request] as (typeof roots)[number];
      return { ...verdict, file: file.name, line: site.line, column: site.column };
    });
}
