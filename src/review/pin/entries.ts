// What a policy records of a module, and how that is read back.

import { isUtf8 } from "node:buffer";
import { sortKeys } from "../../common/json/json.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { isRemote, withoutFragment } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { lastingHops, type Module } from "../../gate/module.js";
import { Importer } from "../../policy/dependencies.js";
import { type DependencyMap, isPin, type PolicyEntry } from "../../policy/document.js";
import type { Policy } from "../../policy/policy.js";
import { type Hop, lastOf, pinnedRedirect } from "../../policy/route.js";
import { formatByExtension } from "../../source/format.js";
import type { Store } from "../../store/store.js";

/** Each pinned module and pinned redirect, by its URL. */
export function remotePins(policy: Policy): string[] {
  return [...policy.resources]
    .filter(([url, { entry }]) => isRemote(url) && isPin(entry) && !policy.ruleFor(url)?.deny)
    .map(([url]) => url);
}

/** Where a module's pin goes: the last URL on its route that can be requested again. */
export function pinUrlOf({ hops, entry }: Module): string {
  return lookupKey(lastOf(lastingHops(hops, entry)).url);
}

export function literalImportsOf({ program }: Module): string[] {
  return [...new Set(program.scan?.imports.flatMap(({ specifier }) => specifier ?? []))];
}

export function computesImports({ program }: Module): boolean {
  return program.scan?.imports.some(({ specifier }) => specifier === undefined) ?? false;
}

/** The entries that pin a module and the redirects to it, by URL. */
export function entriesFor(module: Module): Map<string, PolicyEntry> {
  const { hops, entry, program, content, importer } = module;
  const lasting = lastingHops(hops, entry);
  const entries = new Map<string, PolicyEntry>(
    lasting
      .slice(0, -1)
      .map(({ url }, index) => [lookupKey(url), { redirect: (lasting[index + 1] as Hop).url }]),
  );
  const url = pinUrlOf(module);
  const pin: PolicyEntry = { integrity: content.digest };
  const allowed = literalImportsOf(module).filter(
    (specifier) => !isRefusal(catchRefusal(() => importer.judge(specifier))),
  );
  if (program.scan)
    pin.dependencies = sortKeys(Object.fromEntries(allowed.map((specifier) => [specifier, true])));
  // A hash covers no header, so whatever the headers decided is written down.
  if (program.format !== (lastOf(lasting).rule.format ?? formatByExtension(url) ?? "module"))
    pin.format = program.format;
  if (program.charset !== "utf-8" || (program.format !== "wasm" && !isUtf8(content.bytes)))
    pin.charset = program.charset;
  return entries.set(url, pin);
}

export function ownMapOf(policy: Policy, url: string): DependencyMap | undefined {
  const dependencies = policy.resourceAt(url)?.entry.dependencies;
  return typeof dependencies === "object" ? dependencies : undefined;
}

/** The remote URLs that a resource leads to, by the policy alone. Undefined where it does not say. */
export function listedImportsOf(policy: Policy, url: string): string[] | undefined {
  const rule = policy.ruleFor(url);
  const redirect = rule && pinnedRedirect({ url, rule });
  if (redirect !== undefined) return [lookupKey(redirect)];
  const map = ownMapOf(policy, url);
  if (!rule || !map) return undefined;
  const importer = Importer.remote(policy, [{ url, rule }]);
  return Object.keys(map).flatMap((specifier) => {
    const judged = catchRefusal(() => importer.judge(specifier));
    if (isRefusal(judged) || judged.target.kind !== "remote") return [];
    const target = lookupKey(judged.target.url);
    return specifier.endsWith("/")
      ? [...policy.resources.keys()].filter((other) => other.startsWith(target))
      : [target];
  });
}

export function closureOf(
  starts: Iterable<string>,
  next: (url: string) => string[] | undefined,
): Set<string> {
  const reached = new Set(starts);
  for (const url of reached) for (const target of next(url) ?? []) reached.add(target);
  return reached;
}

/** Lets the first run after pinning start offline. */
export function storePinned(store: Store, module: Module): void {
  const { entry, content, hops } = module;
  const url = withoutFragment(lastOf(lastingHops(hops, entry)).url);
  store.writeBlob(content);
  const presigned = entry.hops.slice(entry.lastingHops);
  const isAddressed = hops.every(
    ({ rule }) => typeof rule.integrity !== "string" || rule.integrity === content.digest,
  );
  if (presigned.length === 0 && isAddressed) store.removeEntry(url);
  else store.writeEntry(url, { ...entry, hops: presigned, lastingHops: 0 });
}
