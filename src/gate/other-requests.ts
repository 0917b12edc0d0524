// The requests that bring no remote module: a local file, its imports, and an isolated module's `fetch`.

import { readFileSync } from "node:fs";
import { catchRefusal, isRefusal, type Refusal } from "../common/messages/refusal.js";
import { hrefOf } from "../common/url/address.js";
import { checkFetch } from "../core/isolated-fetch.js";
import { checkLocalFile } from "../core/local-files.js";
import { decidedBy } from "../core/policy/baseline-refusals.js";
import { Importer } from "../core/policy/dependencies.js";
import type { Compartment } from "../core/policy/isolation/compartment.js";
import { specifierOf } from "../core/policy/specifiers.js";
import type { Verifier } from "../core/verifier.js";
import type { Denial } from "../errors.js";
import type { LocalImport } from "../protocol/requests.js";
import { Attempt } from "../sources/attempt.js";
import type { Gate } from "./gate.js";
import { allowRecord } from "./records.js";
import { importingModuleAt } from "./requests.js";

/** What each report-only baseline would have made of a check that has passed. */
function reportedBy({ verifier }: Gate, check: (enforcing: Verifier) => unknown): { refusal: Refusal }[] {
  return [...verifier.reportOnly].flatMap(([name, enforcing]) => {
    const refusal = catchRefusal(() => check(enforcing));
    return isRefusal(refusal) ? { refusal: decidedBy(name, refusal) } : [];
  });
}

/** What the policy says of a local file's import: what to load in its place, if anything. */
export function judgeLocalImport(
  gate: Gate,
  { specifier, parent, isRequire }: LocalImport,
): { denial: Denial } | { replacement?: string } {
  const importer = Importer.local(gate.policy, parent);
  const sources = gate.sources.forWalk(new Attempt());
  const result = catchRefusal(() => gate.verifier.checkImport(importer, specifier, sources, !isRequire));
  if (isRefusal(result)) return { denial: gate.commit.deny({ refusal: result }, parent, { kind: "local" }) };
  const reported = reportedBy(gate, (verifier) =>
    verifier.checkImport(importer.under(verifier.policy), specifier, sources, !isRequire),
  );
  if (reported.length > 0) gate.commit.note(gate.commit.withViolations([], reported, parent));
  const { target } = result;
  return target.url === importer.parse(specifier).url ? {} : { replacement: specifierOf(target) };
}

/** Gives the bytes of a local file when it is pinned, so that the bytes which were checked are those that run. */
export function admitLocalFile(gate: Gate, url: string): { denial: Denial } | { bytes?: Uint8Array } {
  const { policy, commit } = gate;
  const result = catchRefusal(() => {
    const content = checkLocalFile(policy, url, readFileSync);
    const reported = reportedBy(gate, (verifier) => checkLocalFile(verifier.policy, url, readFileSync));
    if (!content) {
      commit.note(commit.withViolations([], reported));
      return {};
    }
    const record = allowRecord(url, undefined, policy.ruleFor(url)?.matches[0]?.key, "pinned", "local");
    commit.allow(
      url,
      commit.withViolations(
        [{ ...record, integrity: content.digest, ...content.otherHashes, pinned: true }],
        reported,
      ),
    );
    return { bytes: content.bytes };
  });
  return isRefusal(result)
    ? { denial: commit.deny({ refusal: result }, undefined, { kind: "local" }) }
    : result;
}

/** Decides and records one request of the isolated module `parent`, or one redirect of that request. */
export function admitFetch(gate: Gate, parent: string, written: string): { denial?: Denial } {
  const { loaded, commit } = gate;
  const key = loaded.versions.at(parent)?.compartment?.entries[0]?.key;
  if (key === undefined) throw new Error("That module is not isolated.");
  const url = hrefOf(written) ?? written;
  const result = catchRefusal(() => {
    const check = ({ policy }: Verifier): void =>
      checkFetch(importingModuleAt(policy, loaded, parent).compartment as Compartment, url);
    check(gate.verifier);
    const record = allowRecord(url, key, key, 'granted by "fetch"', "fetch");
    commit.allow(url, commit.withViolations([record], reportedBy(gate, check)));
  });
  return isRefusal(result) ? { denial: commit.deny({ refusal: result }, key, { kind: "fetch" }) } : {};
}
