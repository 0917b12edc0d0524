import { quoted } from "../common/messages/printable.js";
import { refuse } from "../common/messages/refusal.js";
import { folderOf, hasUserInfo, isRemote } from "../common/url/address.js";
import { decidedBy } from "./policy/baseline-refusals.js";
import type { Compartment } from "./policy/isolation/compartment.js";
import { nameEntries, nameFields } from "./policy/isolation/compartment.js";
import { grantingFieldOf, grantsOf, isGranted } from "./policy/isolation/grants.js";
import { requireShortUrl } from "./policy/route.js";

/** Throws a refusal unless each entry that isolates a module grants it this request, or this redirect of one. */
export function checkFetch({ entries }: Compartment, url: string): void {
  requireShortUrl(url);
  const isGrantable = isRemote(url) && !hasUserInfo(url);
  const lacking = entries.filter(({ entry }) => !isGrantable || !isGranted(grantsOf(entry), "fetch", url));
  if (lacking.length === 0) return;
  const hint = isGrantable
    ? `If you trust it, add ${quoted(folderOf(url))} to "fetch" in ${nameFields(lacking.map(({ key, entry }) => ({ key, field: grantingFieldOf(entry) })))}.`
    : "Only an http(s) URL with no user name or password can be granted.";
  const reason = `A module that ${nameEntries(lacking)} isolates may not fetch ${url}`;
  const baseline = lacking.find(({ layer }) => layer)?.layer;
  throw decidedBy(baseline, refuse("CAPABILITY_DENIED", url, reason, hint, { rule: lacking[0]?.key }));
}
