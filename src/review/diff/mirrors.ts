// A mirror decides what loads wherever the policy leaves that to the server.

import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf, folderOf, isRemote } from "../../common/url/address.js";
import { unpinnedAttributesOf } from "../../core/identity.js";
import { checkMirrorOf, mirrorsOf } from "../../core/policy/mirrors.js";
import type { Policy } from "../../core/policy/policy.js";
import { type Hop, lastOf, pinnedStretch, planRoute } from "../../core/policy/route.js";
import { MANIFEST_NAME } from "../../core/release/manifest.js";
import { openPolicy } from "../../policy/open.js";
import { ANY, type Place } from "./places.js";
import type { Widening } from "./settings.js";

const writtenIn = ({ document }: Policy): Record<string, string> => document.network?.mirrors ?? {};

function routeOf(policy: Policy, url: string): Hop[] | undefined {
  const route = catchRefusal(() => planRoute(policy, url));
  return isRefusal(route) ? undefined : route.hops;
}

function refusesMirror(policy: Policy, hops: Hop[] | undefined): boolean {
  return hops !== undefined && isRefusal(catchRefusal(() => checkMirrorOf(policy, hops)));
}

/** What the server of a route has a say in, if anything. */
function leftToServer(policy: Policy, hops: Hop[]): string | undefined {
  const pinned = pinnedStretch(hops);
  if (!pinned) return "the content of modules that have no pin";
  const [attribute] = unpinnedAttributesOf(policy, pinned);
  return attribute && `the "${attribute}" that a pin leaves open`;
}

export function mirrorWidenings(old: Policy, now: Policy, places: Place[]): Widening[] {
  const prefixes = Object.keys({ ...writtenIn(old), ...writtenIn(now) }).map((key) => addressOf(key));
  if (prefixes.length === 0) return [];
  // A published baseline is not read here, and would deny every URL.
  const [before, after] = [old, now].map(({ source }) =>
    openPolicy({ ...source, missingBaselines: undefined }),
  ) as [Policy, Policy];
  const widenings = new Map<string, Widening>();
  const add = (text: string): void => void widenings.set(text, [text, "network", "mirrors"]);
  const noteNewMirror = (url: string, effect: string | undefined): void => {
    const [had, has] = [mirrorsOf(before).find(url), mirrorsOf(after).find(url)];
    if (effect && has && has.source !== had?.source)
      add(`${has.mirror[0]}/ is now downloaded from ${has.mirror[1]}/, which decides ${effect}.`);
  };

  const belowPrefixes = prefixes.flatMap((prefix) => [prefix, `${prefix.replace(/\/$/, "")}/${ANY}`]);
  for (const url of [...places.map((place) => place.url).filter(isRemote), ...belowPrefixes]) {
    const hops = routeOf(after, url);
    if (!hops) continue;
    noteNewMirror(lastOf(hops).url, leftToServer(after, hops));
    const earlier = routeOf(before, url);
    const refused = earlier && mirrorsOf(before).find(lastOf(earlier).url)?.mirror;
    if (refused && refusesMirror(before, earlier) && !refusesMirror(after, hops))
      add(`A module below ${refused[0]}/ may now load, which was refused because of its mirror.`);
  }
  const { baseline } = now.document;
  if (typeof baseline === "object")
    noteNewMirror(folderOf(addressOf(baseline.url)) + MANIFEST_NAME, "when a new baseline arrives");
  return [...widenings.values()];
}
