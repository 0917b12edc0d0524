import { catchRefusal, isRefusal, shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Hop } from "../../core/policy/route.js";
import { entrySetting, type Match } from "../../core/policy/rule.js";
import { localBundleDemands, type SignatureDemand } from "../../core/policy/signature-demands.js";
import type { Statement } from "../../core/signatures/statement.js";
import type { Gate } from "../../gate/gate.js";
import { Attempt } from "../../sources/attempt.js";
import { pinnedRouteOf, remotePins } from "../pin/entries.js";
import type { PolicyFinding } from "./lint.js";

const sigstore = (): typeof import("../../core/signatures/sigstore.js") =>
  require("../../core/signatures/sigstore.js");

/** The statements in a bundle of the project's. There are none when it is missing or malformed. */
function statementsIn({ verifier, sources }: Gate, demand: SignatureDemand): Statement[] {
  const bundle = catchRefusal(() => verifier.signatures.read(demand, sources.forWalk(new Attempt())));
  return isRefusal(bundle) ? [] : bundle.statements.filter((statement) => statement !== undefined);
}

/** A note for each signature over the pins that leaves the rest of the policy out, or that an edit has outdated. */
export function signedPolicyFindings(gate: Gate): PolicyFinding[] {
  const { policy } = gate;
  const demands = new Map(localBundleDemands(policy).map((demand) => [demand.location, demand]));
  return [...demands.values()].flatMap((demand): PolicyFinding[] => {
    const statements = statementsIn(gate, demand).filter(({ covers }) => covers?.kind === "pins");
    const { section, key } = entrySetting(demand.hop.rule, "bundle") as Match;
    const name = shortPath(demand.location);
    const fix = `Review the policy, then run: extmod sign --pins --key KEY --out ${shellWord(name)}`;
    const note = (id: string, flaw: string): PolicyFinding[] => [
      { level: "note", id, path: ["policy", section, key, "bundle"], message: `${flaw} ${fix}` },
    ];
    if (statements.some(({ signedPolicy }) => !signedPolicy))
      return note(
        "pins-only-signature",
        `${name} has a signature over the URLs and hashes alone. It leaves out the import map, and each entry's "redirect", "dependencies", "base", "format", "charset", "compilerOptions" and "isolate", so an edit there can change what runs.`,
      );
    const changes = statements.map((statement) => policyChange(policy, statement));
    return changes[0] && changes.every(Boolean)
      ? note("signature-outdated", `${name} no longer holds for all pins, because ${changes[0]}.`)
      : [];
  });
}

function policyChange(policy: Policy, statement: Statement): string | undefined {
  const hops = remotePins(policy).flatMap((url) => pinnedRouteOf(policy, url) ?? []);
  const isSigned = (hop: Hop): boolean => statement.lists(hop.url);
  return sigstore().policyChange(policy, statement, hops.filter(isSigned));
}
