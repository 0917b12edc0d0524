// An asset is a file that a remote module gets with `fetch`, as the output of wasm-bindgen gets its WebAssembly.
// `fetch` also reaches APIs and data that changes, so not every request is the gate's. This file says which are.

import { catchRefusal, isRefusal, shellWord } from "../common/messages/refusal.js";
import { addressOf, isRemote, splitUrl, withoutQuery } from "../common/url/address.js";
import { namesWasm } from "../common/url/file-names.js";
import type { Edge } from "./graph.js";
import type { Module } from "./module.js";
import { requireBaselines } from "./policy/baseline-refusals.js";
import type { Dependency, Importer } from "./policy/dependencies.js";
import { isPin } from "./policy/document.js";
import type { Policy } from "./policy/policy.js";
import { entrySetting } from "./policy/rule.js";
import { assetSiteOf, type ImportSite } from "./program.js";
import { isAbsence, isForWantOfPin } from "./requires.js";

/** The assets that a module's code names, and those that `pin` has listed for the names that it computes. */
export function assetsOf(policy: Policy, { program, home, importer }: Module): ImportSite[] {
  if (!program.computesAssets) return program.assets;
  const isData = (key: string): boolean => policy.ruleFor(importer.parse(key).url)?.format === "data";
  const listed = Object.entries(policy.ownMapOf(home) ?? {}).filter(
    ([key, value]) => value === true && !key.endsWith("/") && isData(key),
  );
  return [...program.assets, ...listed.map(([key]) => assetSiteOf(key))];
}

/**
 * The files that the app serves with a client module's bundle: those of its own release, and the pinned ones that
 * it may import. Anyone can download what is served, so a module must not be able to name any file that the server
 * can reach. The browser gets all others from their origin.
 */
export function servedAssetsOf(policy: Policy, { program, importer }: Module): ImportSite[] {
  const releaseOf = (url: string): unknown => {
    const rule = policy.ruleFor(url);
    return rule?.releases && entrySetting(rule, "releases");
  };
  const isServed = ({ specifier = "" }: ImportSite): boolean => {
    const url = addressOf(specifier, importer.url);
    const release = releaseOf(url);
    if (release) return release === releaseOf(importer.url);
    if (policy.source.isProvisional) return splitUrl(url)[0] === splitUrl(importer.url)[0];
    if (policy.isOverride(url)) return policy.isOverride(importer.url);
    return isPin(policy.ruleFor(url)) && !isRefusal(catchRefusal(() => importer.judge(specifier, false)));
  };
  // A file that is not there costs a picture, and not the component.
  return program.browserAssets.filter(isServed).map((site) => ({ ...site, isGuess: true }));
}

export function fetchesWasm({ program, url }: Module): boolean {
  const { sites, isComputed } = program.writtenAssets;
  return (
    sites.some(({ specifier = "" }) => namesWasm(addressOf(specifier, url))) ||
    (isComputed && program.code.includes("WebAssembly"))
  );
}

/**
 * Whether a `fetch` of `url` must pass the gate. Otherwise it goes to the network as it is.
 *
 * An asset is a module's own if its code names it, or if it is WebAssembly that a remote module asks for.
 * A pin and a release count for any request, and a pin on WebAssembly for any query.
 * For a module's own asset, so do strict mode, a `deny` and a revocation.
 * WebAssembly is code, so every other rule counts for it too. The one exception is for pins that were made before
 * `pin` took assets: outside strict mode, the project needs no entry for it.
 */
export function isGatedAsset(policy: Policy, url: string, isOwn: boolean): boolean {
  const rule = policy.ruleFor(url);
  if ((rule && isPin(rule)) || rule?.releases) return true;
  if (namesWasm(url) && policy.hasResourceOnPath(url) && !policy.resourceAt(url)) return true;
  if (!isOwn) return false;
  if (policy.strict || policy.source.isProvisional) return true;
  const revoked = catchRefusal(() => policy.revocations.checkUrl(url));
  const rules = policy.layers.map((layer) => layer.ruleFor(url));
  if (isRefusal(revoked) || rules.some((each) => each?.deny || (each && isPin(each)))) return true;
  if (!namesWasm(url)) return false;
  const [, ...ofBaselines] = rules;
  return (
    rule !== undefined ||
    isRefusal(catchRefusal(() => requireBaselines(policy.source, url))) ||
    ofBaselines.some((each) => !each || each.integrity === false || each.signers || each.releases)
  );
}

/** Gives what `follow` gives for a `fetch` that is the gate's, and the URL of any other. Throws a refusal. */
export function checkAsset(
  policy: Policy,
  importer: Importer,
  { specifier, isGuess }: ImportSite,
  follow: (dependency: Dependency) => Edge,
): Edge | { url: string; isOwn: boolean } {
  const url = withoutCacheBuster(policy, addressOf(specifier as string, importer.url));
  const isOwn = !isGuess || (namesWasm(url) && isRemote(importer.url));
  try {
    if (isGatedAsset(policy, url, isOwn)) return follow(assetDependency(url));
  } catch (error) {
    if (!isRefusal(error)) throw error;
    const toPin = isGuess || !isRemote(importer.url) ? url : importer.owner;
    if (isForWantOfPin(policy, error)) throw { ...error, hint: `extmod policy pin ${shellWord(toPin)}` };
    // Data that a release does not list may lie beside it, and is then treated as it is outside a release.
    const isUnlisted = error.code === "UNSIGNED" && isAbsence(error);
    if (!isUnlisted || (isOwn && (policy.strict || namesWasm(url)))) throw error;
  }
  return { url, isOwn };
}

/** Code adds a query such as `?v=2` to get past caches. The pinned WebAssembly answers that too. */
function withoutCacheBuster(policy: Policy, url: string): string {
  const file = withoutQuery(url);
  return namesWasm(url) && !policy.resourceAt(url) && isPin(policy.resourceAt(file)?.entry) ? file : url;
}

/** Neither `dependencies` nor the import map applies to a `fetch`. */
export function assetDependency(url: string): Dependency {
  return {
    target: { kind: "remote", url },
    rule: undefined,
    listed: false,
    isMapped: false,
    isReplaced: false,
    replaces: undefined,
    wouldDeny: undefined,
  };
}
