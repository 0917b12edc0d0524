// Whether the signatures over a project's pins still cover its policy.

import { readUserFile } from "../../common/files/text-file.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { Content } from "../../core/content.js";
import type { Policy } from "../../core/policy/policy.js";
import { entrySetting, type Match } from "../../core/policy/rule.js";
import { localBundleDemands, type SignatureDemand } from "../../core/policy/signature-demands.js";
import { signCommand } from "../../core/signatures/hints.js";
import { Signatures } from "../../core/signatures/signatures.js";
import { policyChange } from "../../core/signatures/signed-policy.js";
import type { Statement } from "../../core/signatures/statement.js";
import { pinnedRouteOf, remotePins } from "../pin/entries.js";
import type { PolicyFinding } from "./lint.js";

interface PinSignatures {
  demand: SignatureDemand;
  statements: Statement[];
}

/** The statements over the pins in each of the project's bundles. A missing or malformed bundle has none. */
function pinSignaturesOf(policy: Policy): PinSignatures[] {
  const signatures = new Signatures(policy, readUserFile);
  const demands = new Map(localBundleDemands(policy).map((demand) => [demand.location, demand]));
  return [...demands.values()].map((demand) => {
    const bundle = (): Content =>
      new Content(readUserFile(demand.location, "the bundle", policy.limit("bundleBytes")));
    const file = catchRefusal(() => signatures.read(demand, { bundle }));
    const statements = isRefusal(file) ? [] : [...file.statements, ...file.joinedStatements];
    return {
      demand,
      statements: statements.flatMap((each) => (each?.covers?.kind === "pins" ? [each] : [])),
    };
  });
}

/** Why none of the statements holds for all the pins that it lists, if none does. */
function changeSince({ statements }: PinSignatures, policy: Policy): string | undefined {
  if (statements.length === 0) return undefined;
  const routes = remotePins(policy).map((url) => pinnedRouteOf(policy, url) ?? []);
  const changes = statements.map((statement) => {
    const signed = routes.filter((hops) => hops.some(({ url }) => statement.lists(url)));
    return policyChange(policy, statement, signed.flat());
  });
  return changes.every(Boolean) ? changes[0] : undefined;
}

function signAgain({ demand }: PinSignatures): string {
  return `Review the policy, then run: ${signCommand(demand.location)}`;
}

/** A note for each signature over the pins that leaves the rest of the policy out, or that an edit has outdated. */
export function signedPolicyFindings(policy: Policy): PolicyFinding[] {
  return pinSignaturesOf(policy).flatMap((signed): PolicyFinding[] => {
    const { demand, statements } = signed;
    const { section, key } = entrySetting(demand.hop.rule, "bundle") as Match;
    const note = (id: string, flaw: string): PolicyFinding[] => {
      const message = `${shortPath(demand.location)} ${flaw} ${signAgain(signed)}`;
      return [{ level: "note", id, path: ["policy", section, key, "bundle"], message }];
    };
    if (statements.some(({ signedPolicy }) => !signedPolicy))
      return note(
        "pins-only-signature",
        `has a signature over the URLs and hashes alone. It leaves out the import map, and each entry's "redirect", "dependencies", "base", "format", "charset", "compilerOptions", "isolate", "sandbox" and "ssr", so an edit there can change what runs.`,
      );
    const change = changeSince(signed, policy);
    return change ? note("signature-outdated", `no longer holds for all pins, because ${change}.`) : [];
  });
}

/** A warning for each signature that held under `before`, and that the edit to `after` has outdated. */
export function signatureWarnings(before: Policy, after: Policy): string[] {
  return pinSignaturesOf(after).flatMap((signed) => {
    const change = changeSince(signed, after);
    return change && !changeSince(signed, before) ? [`After this edit, ${change}. ${signAgain(signed)}`] : [];
  });
}
