// The requests that bring no remote module: a local file, its imports, and an isolated module's `fetch`.

import { readFileSync } from "node:fs";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { hrefOf } from "../common/url/address.js";
import { checkFetch } from "../core/isolated-fetch.js";
import { checkLocalFile } from "../core/local-files.js";
import { Importer } from "../core/policy/dependencies.js";
import type { Compartment } from "../core/policy/isolation/compartment.js";
import { specifierOf } from "../core/policy/specifiers.js";
import type { Denial } from "../errors.js";
import type { LocalImport } from "../protocol/requests.js";
import { Attempt } from "../sources/attempt.js";
import type { Gate } from "./gate.js";
import { allowRecord } from "./records.js";
import { importingModuleAt } from "./requests.js";

/** What the policy says of a local file's import: what to load in its place, if anything. */
export function judgeLocalImport(
  gate: Gate,
  { specifier, parent, isRequire }: LocalImport,
): { denial: Denial } | { replacement?: string } {
  const importer = Importer.local(gate.policy, parent);
  const sources = gate.sources.forWalk(new Attempt());
  const result = catchRefusal(() => gate.verifier.checkImport(importer, specifier, sources, !isRequire));
  if (isRefusal(result)) return { denial: gate.commit.deny({ refusal: result }, parent, { kind: "local" }) };
  const { target } = result;
  return target.url === importer.parse(specifier).url ? {} : { replacement: specifierOf(target) };
}

/** Gives the bytes of a local file when it is pinned, so that the bytes which were checked are those that run. */
export function admitLocalFile(
  { policy, commit }: Gate,
  url: string,
): { denial: Denial } | { bytes?: Uint8Array } {
  const result = catchRefusal(() => {
    const content = checkLocalFile(policy, url, readFileSync);
    if (!content) return {};
    const record = allowRecord(url, undefined, policy.ruleFor(url)?.matches[0]?.key, "pinned", "local");
    commit.allow(url, [{ ...record, integrity: content.digest, pinned: true }]);
    return { bytes: content.bytes };
  });
  return isRefusal(result)
    ? { denial: commit.deny({ refusal: result }, undefined, { kind: "local" }) }
    : result;
}

/** Decides and records one request of the isolated module `parent`, or one redirect of that request. */
export function admitFetch(
  { policy, loaded, commit }: Gate,
  parent: string,
  written: string,
): { denial?: Denial } {
  const key = loaded.versions.at(parent)?.compartment?.entries[0]?.key;
  if (key === undefined) throw new Error("That module is not isolated.");
  const url = hrefOf(written) ?? written;
  const result = catchRefusal(() => {
    checkFetch(importingModuleAt(policy, loaded.versions, parent).compartment as Compartment, url);
    commit.allow(url, [allowRecord(url, key, key, 'granted by "fetch"', "fetch")]);
  });
  return isRefusal(result) ? { denial: commit.deny({ refusal: result }, key, { kind: "fetch" }) } : {};
}
