import { catchRefusal, isRefusal, type Refusal, refuse } from "../common/messages/refusal.js";
import { hasUserInfo, hrefOf, isRemote, splitUrl } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import { type Compartment, nameEntries } from "../policy/isolation/compartment.js";
import { grantsOf, isGranted } from "../policy/isolation/grants.js";
import type { Match } from "../policy/rule.js";
import { allowRecord } from "./records.js";
import type { Trail } from "./trail.js";

/** Decides and logs one request of an isolated module, or one redirect of it. */
export function judgeFetch(trail: Trail, { entries }: Compartment, written: string): { denial?: Denial } {
  const url = hrefOf(written) ?? written;
  const { key } = entries[0] as Match;
  const result = catchRefusal(() => {
    const refusal = refusalOf(entries, url);
    if (refusal) throw refusal;
    trail.allow([allowRecord(url, key, key, 'granted by "fetch"', "fetch")], url);
  });
  return isRefusal(result) ? { denial: trail.deny({ refusal: result }, key, { kind: "fetch" }) } : {};
}

function refusalOf(entries: Match[], url: string): Refusal | undefined {
  const isGrantable = isRemote(url) && !hasUserInfo(url);
  const lacking = entries.filter(({ entry }) => !isGrantable || !isGranted(grantsOf(entry), "fetch", url));
  if (lacking.length === 0) return undefined;
  const [origin, path] = splitUrl(url);
  const hint = isGrantable
    ? `If you trust it, add "${origin}${path.slice(0, path.lastIndexOf("/") + 1)}" to "fetch" in the "isolate" of ${nameEntries(lacking)}.`
    : "Only an http(s) URL with no user name or password can be granted.";
  const reason = `A module that ${nameEntries(lacking)} isolates may not fetch ${url}`;
  return refuse("CAPABILITY_DENIED", url, reason, hint, { rule: lacking[0]?.key });
}
