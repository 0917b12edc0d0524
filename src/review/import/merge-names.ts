import { existsSync } from "node:fs";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import type { MapEntry } from "../../core/policy/import-map.js";
import { mapEntriesOf } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { planRoute } from "../../core/policy/route.js";
import { parseSpecifier } from "../../core/policy/specifiers.js";
import { openPolicy } from "../../policy/open.js";
import { allowsSomethingAt } from "../pin/entries.js";
import { walkProject } from "../project/files.js";
import { resolveLocal } from "../project/resolve.js";
import type { Conversion } from "./conversion.js";

/** Adds the import map's entries, except where the policy has one, or where an import that works would stop working. */
export function mergeNames(conversion: Conversion, document: PolicyDocument, before: Policy): MapEntry[] {
  const identityOf = (entry: MapEntry): string => JSON.stringify(before.importMap.normalKeysOf(entry));
  // Of two keys for one URL, the standard takes the last.
  const fresh = new Map(conversion.names.map((entry) => [identityOf(entry), entry]));
  for (const entry of mapEntriesOf(document)) {
    const imported = fresh.get(identityOf(entry));
    if (imported && imported.target !== entry.target)
      conversion.note(`"${imported.key}"`, "keeps the target that the policy has for it.");
    fresh.delete(identityOf(entry));
  }
  if (fresh.size === 0) return [];

  const working = walkProject(before, true).files.flatMap(({ url, sites }) =>
    sites.flatMap(({ specifier, form }) =>
      specifier !== undefined && form.startsWith("import") && loads(before, specifier, url)
        ? [{ specifier, url }]
        : [],
    ),
  );
  for (;;) {
    const after = openPolicy({
      ...before.source,
      document: withNames(structuredClone(document), fresh.values()),
    });
    const harmful = working.flatMap(({ specifier, url }) => {
      const entry = after.importMap.find(specifier, url)?.entry;
      return entry && fresh.has(identityOf(entry)) && !loads(after, specifier, url) ? [entry] : [];
    });
    for (const entry of harmful) {
      fresh.delete(identityOf(entry));
      conversion.note(
        `"${entry.key}"`,
        "is left out: the project imports that now, and would stop. Pin or install its target and import again, or add it to the policy yourself.",
      );
    }
    if (harmful.length > 0) continue;
    for (const entry of fresh.values()) noteUnready(conversion, after, entry);
    withNames(document, fresh.values());
    return [...fresh.values()];
  }
}

function withNames(document: PolicyDocument, entries: Iterable<MapEntry>): PolicyDocument {
  for (const { scope, key, target } of entries) {
    if (scope === undefined) document.imports = { ...document.imports, [key]: target };
    else
      document.importScopes = {
        ...document.importScopes,
        [scope]: { ...document.importScopes?.[scope], [key]: target },
      };
  }
  return document;
}

/** Whether a local file's import leads to something, as far as can be told with no request. */
function loads(policy: Policy, specifier: string, parent: string): boolean {
  const judged = catchRefusal(() => Importer.local(policy, parent).judge(specifier));
  if (isRefusal(judged)) return false;
  const { target } = judged;
  if (target.kind === "remote") return !isRefusal(catchRefusal(() => planRoute(policy, target.url)));
  if (target.kind === "builtin" || target.url.startsWith("data:")) return true;
  return resolveLocal(target.kind === "package" ? target.specifier : target.url, parent, false) !== undefined;
}

function noteUnready(conversion: Conversion, policy: Policy, { key, target }: MapEntry): void {
  if (target === null) return;
  const parsed = parseSpecifier(target, policy.baseUrl);
  if (parsed.kind === "remote" && !allowsSomethingAt(policy, parsed.url))
    conversion.note(
      `"${key}"`,
      "maps to a URL that has no hash and no rule. To allow it, run extmod policy pin on your entry file.",
    );
  if (parsed.url.startsWith("file:///") && !existsSync(new URL(parsed.url)))
    conversion.note(
      `"${key}"`,
      'maps to a path that is not there. One that starts with "/" is read from the root of the disk, and not of a site.',
    );
  if (
    parsed.kind === "package" &&
    !key.endsWith("/") &&
    !resolveLocal(parsed.specifier, `${policy.baseUrl}package.json`, false)
  )
    conversion.note(
      target,
      `is not installed, and extmod installs nothing. Add it with ${parsed.isJsr ? "npx jsr add" : "npm install"}.`,
    );
}
