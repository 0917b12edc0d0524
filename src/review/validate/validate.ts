import { redactText } from "../../common/messages/redact.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote } from "../../common/url/address.js";
import { ownEntriesOf } from "../../core/policy/source.js";
import { PolicyText } from "../../policy/diagnose.js";
import { inspectPolicyFile } from "../../policy/load.js";
import { openPolicy } from "../../policy/open.js";
import { createGate } from "../../service/create-gate.js";
import { withPublishedBaselines } from "../../service/published-baselines.js";
import type { Options } from "../../settings/options.js";
import { loadSetup } from "../../settings/setup.js";
import { rootAt, withCacheMode } from "../dry-run/dry-run.js";
import { ownCompartmentOf } from "../isolation/layout.js";
import { pinsWithAssets } from "./assets.js";
import { baselineFindings, revokedImports } from "./baselines.js";
import { checkEntries } from "./entry-files.js";
import type { Finding } from "./finding.js";
import { lintIsolation } from "./isolation.js";
import { lintPolicy } from "./lint.js";
import { imaginedNodes, powerNotes } from "./powers.js";
import { prelinkedFindings } from "./prelinked.js";
import { judgeRoots } from "./remote-imports.js";
import { signedPolicyFindings } from "./signed-policy.js";
import { unpinnedAttributeNotes } from "./unpinned-attributes.js";
import { vendorFindings } from "./vendored.js";

type Place = Pick<Finding, "file" | "line" | "column">;

export async function validatePolicy(
  file: string,
  options: Options,
  online: boolean,
  entries: string[],
): Promise<Finding[]> {
  const { saved, diagnostics } = inspectPolicyFile(file);
  const name = shortPath(file);
  if (diagnostics.length > 0)
    return diagnostics.map((diagnostic) => ({ level: "error", ...diagnostic, file: name }));

  const setup = withCacheMode(
    await withPublishedBaselines(loadSetup({ ...options, path: file }, entries[0])),
    online ? "reload" : "cached-only",
  );
  const policy = openPolicy(setup.policy);
  // A revocation or a baseline does not make the vendor folder or a prelinked graph wrong.
  const ownSetup = {
    policy: ownEntriesOf(setup.policy),
    settings: { ...setup.settings, lockFile: undefined },
  };
  let text: PolicyText | undefined;
  const placeOf = (path: string[]): Place => {
    text ??= new PolicyText(saved.text);
    return { file: name, ...text.locate(path) };
  };
  const gate = createGate(ownSetup);
  const findings: Finding[] = [
    ...lintPolicy(setup, gate.policy),
    ...baselineFindings(policy, gate.policy),
    ...lintIsolation(gate.policy),
    ...unpinnedAttributeNotes(gate),
    ...vendorFindings(gate.sources.context),
    ...signedPolicyFindings(gate.policy),
    ...(await prelinkedFindings(ownSetup, gate)),
  ].map(({ path, message, ...rest }) => ({
    ...rest,
    message: redactText(message),
    ...placeOf(path),
  }));

  if (setup.policy.missingBaselines?.length) return findings;

  const checksAll = policy.strict || online;
  const isGoverned = policy.baselines.length > 0 || !policy.revocations.isEmpty;
  const fetching = checksAll || isGoverned || entries.length > 0 ? new Set() : pinsWithAssets(gate);
  if (checksAll || isGoverned || fetching.size > 0 || (entries.length === 0 && policy.isolates)) {
    const resources = [...policy.resources].filter(
      ([url]) =>
        isRemote(url) &&
        !policy.ruleFor(url)?.deny &&
        !url.endsWith(".sigstore.json") &&
        (checksAll || isGoverned || fetching.has(url) || ownCompartmentOf(policy, url)),
    );
    const seen = new Set<string>();
    const { judgements, graph } = await judgeRoots(
      setup,
      resources.map(([url]) => rootAt(url)),
    );
    const imagined = imaginedNodes(policy, graph);
    const nodes = entries.length > 0 ? [] : graph.nodes.filter((node) => !imagined.has(node));
    for (const { verdict, request } of powerNotes(policy, graph, nodes))
      findings.push({ ...verdict, ...placeOf(["policy", "resources", resources[request]?.[1].key ?? ""]) });
    for (const { verdict: found, request, subject, from, baseline, isAsset } of judgements) {
      if (from && imagined.has(from)) continue;
      // A revocation is an error only where the project imports the module, and that is reported at the import.
      const verdict = found.id === "REVOKED" ? { ...found, level: "note" as const } : found;
      if (
        !checksAll &&
        baseline === undefined &&
        found.id !== "REVOKED" &&
        !(isAsset && found.level === "note")
      )
        continue;
      // What a pin's map may lack is said once, for the entry files if there are any.
      if (verdict.level === "note" && entries.length > 0) continue;
      const key = policy.resourceAt(subject)?.key ?? resources[request]?.[1].key ?? "";
      const isKnownLoop =
        verdict.id === "TOO_MANY_REDIRECTS" && findings.some(({ id }) => id === "redirect-loop");
      if (!isKnownLoop && !seen.has(`${verdict.id} ${verdict.url}`))
        findings.push({ ...verdict, ...placeOf(["policy", "resources", key]) });
      seen.add(`${verdict.id} ${verdict.url}`);
    }
  }
  if (entries.length > 0) findings.push(...(await checkEntries(setup, policy, entries)));
  else if (!policy.revocations.isEmpty) findings.push(...(await revokedImports(setup, policy)));
  return findings;
}
