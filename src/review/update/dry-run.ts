import { lookupKey } from "../../common/url/matching.js";
import { looksLikeCommonJs } from "../../compile/scan.js";
import { isJavaScript } from "../../compile/transform.js";
import { formatByExtension } from "../../core/format.js";
import type { Violation } from "../../core/graph.js";
import type { Module, UnpinnedAttribute } from "../../core/module.js";
import type { PolicyDocument, PolicyEntry } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { lastOf } from "../../core/policy/route.js";
import { needsCharset } from "../../core/reading.js";
import type { Setup } from "../../settings/setup.js";
import { type DryRun, dryRun, rootAt } from "../dry-run/dry-run.js";
import { provisionalSetup } from "../dry-run/provisional.js";
import { includesCommonJs, isNewContent } from "../pin/entries.js";
import { ExactUrls } from "../pin/exact-urls.js";
import { modulesOf } from "../pin/writer.js";
import { type ValueForImport, valuesForImports } from "./new-imports.js";

/** Makes a dry run of what the `moving` pins point to now. Each round lets in the imports that their old maps lack. */
export async function dryRunUpdates(
  setup: Setup,
  policy: Policy,
  moving: Set<string>,
  tops: string[],
): Promise<DryRun & { warnings: string[] }> {
  const exact = new ExactUrls(policy);
  const outdated = new Map<string, UnpinnedAttribute[]>();
  const newImports = new Map<string, Map<string, true>>();
  const values = new WeakMap<Module, ValueForImport>();
  const ownRedirects = new Set<string>();
  const loosen = (document: PolicyDocument): void => {
    for (const url of moving) {
      const entry = document.policy.resources[policy.resourceAt(url)?.key ?? ""];
      if (!entry) continue;
      delete entry.integrity;
      for (const field of outdated.get(url) ?? []) delete entry[field];
      if (!ownRedirects.has(url)) delete entry.redirect;
      if (typeof entry.dependencies === "object")
        entry.dependencies = { ...Object.fromEntries(newImports.get(url) ?? []), ...entry.dependencies };
    }
    exact.apply(document);
  };
  const learn = ({ refusal, from, site: { specifier, isWorker } }: Violation): boolean => {
    const url = lookupKey(refusal.subject);
    // A redirect that the server does not have was written by hand.
    if (
      refusal.status === 404 &&
      moving.has(url) &&
      policy.resourceAt(url)?.entry.redirect !== undefined &&
      !ownRedirects.has(url)
    ) {
      return Boolean(ownRedirects.add(url));
    }
    if (refusal.code !== "DEPENDENCY_DENIED" || !from || specifier === undefined) return false;
    const importer = lookupKey(from.module.home);
    // A worker that an unchanged module's map does not list is no update.
    if (isWorker && !isNewContent(policy, importer, from.module)) return false;
    const map = moving.has(importer) ? policy.ownMapOf(importer) : undefined;
    if (!map || newImports.get(importer)?.has(specifier)) return false;
    const valueFor = values.get(from.module) ?? valuesForImports(from.module.importer, map);
    values.set(from.module, valueFor);
    if (valueFor(specifier) !== true) return false;
    newImports.set(importer, (newImports.get(importer) ?? new Map<string, true>()).set(specifier, true));
    return true;
  };
  const learnOutdated = (module: Module): boolean => {
    const url = lookupKey(module.home);
    const fields =
      moving.has(url) && !outdated.has(url)
        ? outdatedFields(policy.resourceAt(url)?.entry ?? {}, module)
        : [];
    return fields.length > 0 && Boolean(outdated.set(url, fields));
  };
  const source = { ...setup.policy, takesCommonJs: includesCommonJs(policy, moving) };
  for (let earlier: DryRun | undefined; ; ) {
    const provisional = provisionalSetup({ ...setup, policy: source }, [...moving], loosen);
    const done = await dryRun(provisional, tops.map(rootAt), { earlier });
    const hasLearned =
      done.graph.violations.filter(learn).length + modulesOf(done.graph).filter(learnOutdated).length > 0;
    earlier = hasLearned ? done : await exact.learn(provisional, done);
    if (!earlier) return { ...done, warnings: exact.warnings };
  }
}

/** What `pin` wrote of the old content, and that does not fit what the URL holds now. */
function outdatedFields(
  pin: PolicyEntry,
  { home, url, hops, content, program }: Module,
): UnpinnedAttribute[] {
  const isChanged = typeof pin.integrity === "string" && content.mismatch(pin.integrity) !== undefined;
  const served = lastOf(hops);
  const isModule = (): boolean =>
    isJavaScript(program.text) &&
    (program.scan?.hasModuleSyntax === true || !looksLikeCommonJs(program.text));
  const fields: UnpinnedAttribute[] = [];
  if (pin.base !== undefined && (isChanged || served.passing) && served.url !== url) fields.push("base");
  if (isChanged && pin.format === "module" && !formatByExtension(home) && !isModule()) fields.push("format");
  if (isChanged && pin.charset !== undefined && !needsCharset(content.bytes)) fields.push("charset");
  return fields;
}
