import { sortKeys } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { isPin } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { openPolicy } from "../../policy/open.js";
import type { IsolationReport } from "../isolation/report.js";
import type { Answers } from "../isolation/wants.js";
import { dependenciesOf, hasOpenBase, isNewContent } from "../pin/entries.js";
import { dropPins, isGeneratedMap } from "../pin/unpin.js";
import { PinWriter } from "../pin/writer.js";
import { keepIsolation } from "./isolation.js";
import type { Update } from "./plan.js";
import { keepSsr } from "./ssr.js";

export function changedMeanwhile(): Problem {
  return new Problem(
    "The policy changed while this update was being reviewed, so nothing was written. Run the update again.",
  );
}

/** Writes exactly what was reviewed into `document`. */
export function applyUpdate(
  update: Update,
  document: PolicyDocument,
  reviewed: Policy,
  answers: Answers = new Map(),
): IsolationReport | undefined {
  // Isolation is taken from the policy as it is now, so that an edit made during the review is not undone.
  const before = openPolicy({ ...reviewed.source, document: structuredClone(document) });
  writePins(update, document, reviewed);
  keepSsr(update, document, before);
  return keepIsolation(update, document, before, answers);
}

export function writePins(update: Update, document: PolicyDocument, reviewed: Policy): void {
  const current = openPolicy({ ...reviewed.source, document });
  const touched = [...update.changes, ...update.redirects].map(({ url }) => url);
  for (const url of [...touched, ...update.removed]) {
    const entry = current.resourceAt(url)?.entry;
    if (JSON.stringify(entry) === JSON.stringify(reviewed.resourceAt(url)?.entry)) continue;
    throw changedMeanwhile();
  }
  for (const url of touched) {
    const entry = current.resourceAt(url)?.entry;
    if (!entry || !isPin(entry)) continue;
    delete entry.integrity;
    delete entry.redirect;
    delete entry.prelinked;
  }
  // What described the content does not belong on a redirect.
  for (const { url, after } of update.redirects) {
    const entry = after === undefined ? undefined : current.resourceAt(url)?.entry;
    if (!entry || typeof reviewed.resourceAt(url)?.entry.integrity !== "string") continue;
    delete entry.base;
    if (entry.format === "module") delete entry.format;
    if (isGeneratedMap(entry.dependencies)) delete entry.dependencies;
  }
  const writer = new PinWriter(document, reviewed.source);
  for (const module of update.modules) writer.add(module);
  for (const { url, module } of update.changes) {
    const old = reviewed.ownMapOf(url);
    if (!old) continue;
    const { computesImports } = module.program;
    const kept = Object.entries(old).filter(
      ([key, value]) => value !== true || key.endsWith("/") || computesImports,
    );
    writer.entryAt(url).dependencies = sortKeys({
      ...dependenciesOf(module),
      ...Object.fromEntries(kept),
    });
  }
  dropPins(document, reviewed, update.removed, true);
  // Bytes that did not change are read as before, and an import that was left live stays so.
  const changed = update.changes
    .filter(({ url, module }) => isNewContent(reviewed, url, module))
    .map(({ module }) => module);
  const needsBase = (policy: Policy, url: string): boolean =>
    hasOpenBase(policy, url) && !hasOpenBase(reviewed, url);
  writer.close(changed, needsBase);
  for (const { home, url } of update.modules)
    if (writer.entryAt(home).base !== undefined) writer.entryAt(home).base = url;
}
