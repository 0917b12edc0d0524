import { redactText } from "../../common/messages/redact.js";
import { shortPath } from "../../common/relative-paths.js";
import type { BaselineDocument } from "../../core/policy/document.js";
import { asPolicyDocument, BASELINE_FILE, unpublishableFlaws } from "../../policy/baselines.js";
import { PolicyText } from "../../policy/diagnose.js";
import { inspectPolicyFile } from "../../policy/load.js";
import { openPolicy } from "../../policy/open.js";
import { setupFor } from "../../settings/setup.js";
import type { Finding } from "./finding.js";
import { lintPolicy, type PolicyFinding } from "./lint.js";

/** Checks a baseline by itself, with the checks on a project's entries and signers. */
export function validateBaseline(file: string): Finding[] {
  const { document, folder, saved, diagnostics } = inspectPolicyFile<BaselineDocument>(file, BASELINE_FILE);
  const name = shortPath(file);
  if (diagnostics.length > 0)
    return diagnostics.map((diagnostic) => ({ level: "error", ...diagnostic, file: name }));
  const source = { document: { ...asPolicyDocument(document), revoked: undefined }, folder };
  const findings: PolicyFinding[] = [
    // A baseline allows nothing, so it does not open plain http either.
    ...lintPolicy(setupFor(source, {}), openPolicy(source)).filter(({ id }) => id !== "plain-http"),
    ...unpublishableFlaws(document).map(
      (message): PolicyFinding => ({ level: "note", id: "not-publishable", path: [], message }),
    ),
  ];
  const text = new PolicyText(saved.text);
  return findings.map(({ path, message, ...rest }) => ({
    ...rest,
    message: redactText(message),
    file: name,
    ...text.locate(path),
  }));
}
