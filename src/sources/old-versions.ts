// Keeps the store of a long-running process from growing with each version. Only what a version has left behind is
// ever deleted, and not while anything else in the store, the policy or the state folder names it.

import { systemCodeOf } from "../common/messages/problem.js";
import { allSources } from "../core/policy/source.js";
import type { Release } from "../core/release/manifest.js";
import { digestsIn, type KeptVersion, VersionLists } from "../store/version-lists.js";
import type { SourceContext } from "./stores.js";

export function versionOf({ contentId, files }: Release): KeptVersion {
  return { id: contentId, digests: () => [...files.values()].map(({ digest }) => digest) };
}

/** Keeps `version`, and drops the versions of its group that are past the `most` newest, unless one `isNeeded`. */
export function keepNewest(
  context: SourceContext,
  group: string,
  version: KeptVersion,
  most: number,
  isNeeded: (id: string) => boolean,
): void {
  withLists(context, (lists) => {
    const old = lists.add(group, version, most, isNeeded);
    if (old.length > 0) sweep(context, lists, old, []);
  });
}

/** For a release whose code is running, in this process or another, and may import more of it until it expires. */
export function keepUntilExpiry(context: SourceContext, release: Release): void {
  withLists(context, (lists) => lists.addUntil(release.expires, versionOf(release)));
}

/** For the blobs that a live module or its signature bundle had before its new version. */
export function dropReplaced(context: SourceContext, digests: string[]): void {
  withLists(context, (lists) => sweep(context, lists, [], digests));
}

function sweep(
  { store, policy, trustedState }: SourceContext,
  lists: VersionLists,
  old: string[],
  replaced: string[],
): void {
  const names = [...old, ...lists.expired(Date.now())];
  const unlisted = lists.onlyIn(names, replaced);
  if (unlisted.size > 0) {
    const pins = allSources(policy.source).map(({ document }) => JSON.stringify(document.policy));
    for (const texts of [pins, trustedState().goodTexts(), store.indexTexts()])
      for (const text of texts) for (const digest of digestsIn(text)) unlisted.delete(digest);
  }
  for (const digest of unlisted) store.removeBlob(digest);
  lists.remove(names);
}

/** A store that is read-only, or that another process is sweeping, only stays larger for now. */
function withLists({ store }: SourceContext, work: (lists: VersionLists) => void): void {
  try {
    work(new VersionLists(store.folder));
  } catch (error) {
    if (systemCodeOf(error) === undefined) throw error;
  }
}
