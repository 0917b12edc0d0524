import { addressOf } from "../common/url/address.js";
import type { Policy } from "../core/policy/policy.js";

export interface PrelinkedRoot {
  /** The key of its entry, as it is written. */
  key: string;
  url: string;
  digest: string;
}

/** The modules whose entries name a prelinked graph. */
export function prelinkedRoots(policy: Policy): PrelinkedRoot[] {
  const roots: PrelinkedRoot[] = [];
  policy.resources.forEach(({ key, entry: { prelinked } }) => {
    if (prelinked !== undefined) roots.push({ key, url: addressOf(key.trim()), digest: prelinked });
  });
  return roots;
}
