import { addressOf, isRemote } from "../../common/url/address.js";
import { formatByExtension } from "../../core/format.js";
import type { PolicyDocument, PolicyEntry } from "../../core/policy/document.js";
import { entryIdentity, entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { keyFinder } from "../../policy/edit.js";
import { openPolicy } from "../../policy/open.js";
import { fieldsFor } from "../isolation/fields.js";
import { ownCompartmentOf } from "../isolation/layout.js";
import { hasOpenBase } from "./entries.js";

/**
 * Drops all that pinning wrote for `urls`. An entry that holds more than that stays. With
 * `demandPin`, it then admits nothing until it is pinned again.
 */
export function dropPins(document: PolicyDocument, policy: Policy, urls: string[], demandPin: boolean): void {
  const { baseUrl } = policy;
  const hasScope = (url: string): boolean =>
    policy.ruleFor(url)?.matches.some(({ section }) => section === "scopes") === true;
  const findKey = keyFinder(document, "resources", baseUrl);
  const { resources } = document.policy;
  for (const url of urls) {
    const key = findKey(url);
    const entry = key === undefined ? undefined : resources[key];
    if (key === undefined || !entry) continue;
    const {
      integrity: _integrity,
      redirect: _redirect,
      base: _base,
      prelinked: _prelinked,
      format: written,
      charset,
      dependencies,
      ...others
    } = entry;
    // `pin` writes this one only so that no header has a say.
    const format = written === "module" && !formatByExtension(url) ? undefined : written;
    // The next pin may need these, but they must not become an entry that allows the URL by itself.
    const keepsType = !demandPin && (format ?? charset) !== undefined && hasScope(url);
    const rest = keepsType ? { ...others, format, charset } : others;
    const kept = isGeneratedMap(dependencies) ? rest : { ...rest, dependencies };
    // `isolate`, `sandbox` and `ssr` stay for the next pin, and must not allow the URL by itself either.
    const needsPin =
      demandPin || ((others.isolate ?? others.sandbox ?? others.ssr) !== undefined && !hasScope(url));
    if (Object.keys(kept).length > 0) resources[key] = needsPin ? { integrity: false, ...kept } : kept;
    else delete resources[key];
  }
  const dropped = new Set(urls);
  for (const alias of danglingAliases(document, baseUrl)) {
    const target = entryUrl(document.aliases[alias] as string, baseUrl);
    if (target && dropped.has(entryIdentity(target, "resources"))) delete document.aliases[alias];
  }
}

/** A URL that no longer redirects by the policy may lead anywhere next, so it takes its target's isolation or sandbox. */
export function keepRedirectsIsolated(document: PolicyDocument, before: Policy, urls: string[]): void {
  const after = openPolicy({ ...before.source, document });
  for (const url of urls) {
    const old = ownCompartmentOf(before, url);
    const now = ownCompartmentOf(after, url);
    if (!old || (old.sandbox ? now?.sandbox : now)) continue;
    const key = before.resourceAt(url)?.key ?? url;
    const entry = document.policy.resources[key] ?? (after.ruleFor(url) ? {} : { integrity: false });
    document.policy.resources[key] = Object.assign(entry, fieldsFor(old));
  }
}

/** It refuses and replaces nothing, so `pin` could write it again. */
export function isGeneratedMap(dependencies: PolicyEntry["dependencies"]): boolean {
  return dependencies !== false && Object.values(dependencies ?? {}).every((value) => value === true);
}

export function danglingAliases(document: PolicyDocument, baseUrl: string): string[] {
  const finders = [keyFinder(document, "scopes", baseUrl), keyFinder(document, "resources", baseUrl)];
  return Object.keys(document.aliases).filter((alias) =>
    finders.every((find) => find(document.aliases[alias] as string) === undefined),
  );
}

/** An importer whose neighbour has lost its pin would follow its server's redirects. This keeps it where it is. */
export function keepBases(document: PolicyDocument, before: Policy): void {
  const after = openPolicy({ ...before.source, document });
  for (const [url, { key }] of after.resources) {
    if (!isRemote(url) || !hasOpenBase(after, url) || hasOpenBase(before, url)) continue;
    (document.policy.resources[key] as PolicyEntry).base = addressOf(key.trim());
  }
}
