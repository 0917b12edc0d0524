import { type Refusal, refuse, shellWord } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { addressOf, hasUserInfo, isRemote, splitUrl, withoutQuery } from "../../common/url/address.js";
import { lenientPath } from "../../common/url/matching.js";
import { hasSecret } from "../../common/url/secrets.js";
import type { ExtmodErrorCode } from "../../errors.js";
import { requireBaselines } from "./baseline-refusals.js";
import { checkEachLayer } from "./each-layer.js";
import type { Layer } from "./layer.js";
import type { Policy } from "./policy.js";
import type { Match, Rule } from "./rule.js";
import { decidingKey, entrySetting } from "./rule.js";
import { refuseIfStrict } from "./strict.js";

export const MAX_REDIRECTS = 10;
/** More than servers take, and little enough that an audit record can hold the URL. */
const LONGEST_URL = 65_536;

/** One URL on the way to a module's content. The rule of every hop applies to that content. */
export interface Hop {
  url: Address;
  rule: Rule;
  /** It is a presigned URL, or follows one, so it cannot be requested again as it stands. */
  passing?: boolean;
}

/** The hops that the policy alone decides, before any request is sent. */
export interface Route {
  hops: Hop[];
  /** The code with which strict mode would refuse this route. */
  wouldDeny: ExtmodErrorCode | undefined;
}

export function lastOf<T>(hops: T[]): T {
  return hops[hops.length - 1] as T;
}

export function pinOf({ rule }: Pick<Hop, "rule">): string | undefined {
  return typeof rule.integrity === "string" ? rule.integrity : undefined;
}

export function firstPin(hops: Hop[]): string | undefined {
  let pin: string | undefined;
  for (let index = 0; pin === undefined && index < hops.length; index++) pin = pinOf(hops[index] as Hop);
  return pin;
}

/** The first pinned hop, with the policy's own redirects before and after it. Undefined when there is no pin. */
export function pinnedStretch(hops: Hop[]): Hop[] | undefined {
  if (hops.length === 1) return pinOf(hops[0] as Hop) === undefined ? undefined : hops;
  const pinAt = hops.findIndex(pinOf);
  if (pinAt < 0) return undefined;
  const ends = ({ rule }: Hop): boolean => rule.redirect === undefined;
  return hops.slice(
    hops.slice(0, pinAt).findLastIndex(ends) + 1,
    pinAt + hops.slice(pinAt).findIndex(ends) + 1,
  );
}

/** The hop whose rights a live module has: the first that demands a signature, so a redirect cannot add rights. */
export function signedHop(hops: Hop[]): Hop {
  return hops.find(({ rule }) => rule.signers && rule.redirect === undefined) ?? lastOf(hops);
}

/** The last hop that can be requested again. */
export function lastingEnd(hops: Hop[]): Hop {
  return hops.findLast(({ passing }) => !passing) as Hop;
}

export function isPinned(hops: Hop[]): boolean {
  return firstPin(hops) !== undefined;
}

/** Throws a refusal of a URL that is too long to request or to log. */
export function requireShortUrl(url: string): void {
  if (url.length <= LONGEST_URL) return;
  const reason = `${url} is longer than ${LONGEST_URL} characters, which is the limit for a URL.`;
  throw refuse("LIMIT_EXCEEDED", url, reason, "Ask the module's author to shorten it.");
}

/** Throws a refusal unless every layer lets the URL be requested. The hop has the project's rule. */
export function judgeUrl(policy: Policy, text: string): Hop {
  const url = addressOf(text);
  requireShortUrl(url);
  if (!isRemote(url)) {
    throw refuse(
      "NOT_ALLOWED",
      url,
      `${url} is not an http(s) URL, so no redirect may lead to it.`,
      "Ask the origin to redirect to an https URL.",
    );
  }
  if (hasUserInfo(url)) {
    throw refuse(
      "NOT_ALLOWED",
      url,
      `${url} holds a user name or a password.`,
      "Take them out of the URL, and set EXTMOD_AUTH_TOKENS=user:password@host.",
    );
  }
  policy.revocations.checkUrl(url);
  policy.localOverrides?.requireAllowed(url);
  return { url, rule: checkEachLayer(policy, requireRule, url) };
}

/** The same URLs with the rules of `layer`. The redirects stay those of the project. */
export function hopsUnder(layer: Layer, hops: Hop[]): Hop[] {
  if (layer.name === undefined) return hops;
  return hops.map((hop) => ({
    ...hop,
    rule: { ...ruleUnder(layer, hop), redirect: hop.rule.redirect },
  }));
}

/** A baseline's rule for a hop. Where the project follows releases, a query means nothing to any layer. */
export function ruleUnder(layer: Layer, { url, rule }: Hop): Rule {
  return requireRule(layer, layer.name !== undefined && rule.releases ? withoutQuery(url) : url);
}

/** The rule by which one layer allows a URL. Throws a refusal when it has none, or denies the URL. */
export function requireRule(layer: Layer, url: string): Rule {
  const rule = layer.ruleFor(url);
  if (!rule) {
    const [origin, path] = splitUrl(url);
    const folder = origin + path.slice(0, path.lastIndexOf("/") + 1);
    if (lenientPath(path) !== path && layer.ruleFor(`${folder}x`)?.deny === false) {
      throw refuse(
        "NOT_ALLOWED",
        url,
        `A server could read the path of ${url} as one that another rule covers.`,
        "Write the path plainly, or give this exact URL an entry in policy.resources.",
      );
    }
    const scope = `extmod policy add-scope ${shellWord(folder)} --require-pin`;
    // A secret is not shown, so no hint can spell such a URL.
    const pin = hasSecret(url) ? "URL" : shellWord(url);
    const hint = `${pinCommandOf(layer)} ${pin} (to let other pins lead into its folder: ${scope})`;
    const file = layer.name === undefined ? "policy" : "baseline";
    throw refuse("NOT_ALLOWED", url, `No entry in the ${file} allows ${url}`, hint);
  }
  refuseIfDenied(url, rule);
  return rule;
}

export function refuseIfDenied(url: string, rule: Rule | undefined): void {
  if (!rule?.deny) return;
  const { key, twin, conflict } = entrySetting(rule, "deny") as Match;
  if (conflict) {
    const reason = `The policy entries "${key}" and "${twin}" are one URL, and disagree on "${conflict}", so ${url} cannot load.`;
    throw refuse("NOT_ALLOWED", url, reason, "Take one of the two out of the policy.", { rule: key });
  }
  throw refuse(
    "NOT_ALLOWED",
    url,
    `The policy entry "${key}" denies ${url}`,
    `If it is meant to load, take "deny" out of "${key}".`,
    { rule: key },
  );
}

export function tooManyRedirects(url: string): never {
  throw refuse(
    "TOO_MANY_REDIRECTS",
    url,
    `${url} redirects more than ${MAX_REDIRECTS} times.`,
    "Import the final URL, or fix the redirect loop.",
  );
}

/** `hops`, then the redirect to `target`, judged. */
export function addHop(policy: Policy, hops: Hop[], target: string): Hop[] {
  if (hops.length > MAX_REDIRECTS) tooManyRedirects((hops[0] as Hop).url);
  const from = lastOf(hops);
  const hop = judgeUrl(policy, target);
  const pinnedTarget = pinnedRedirect(from);
  if (pinnedTarget !== undefined && pinnedTarget !== hop.url) {
    throw refuse(
      "NOT_ALLOWED",
      hop.url,
      `The policy redirects ${from.url} to ${pinnedTarget} and not to ${hop.url}`,
      "Run again with --reload.",
    );
  }
  const downgrades = from.url.startsWith("https:") && hop.url.startsWith("http:");
  if (downgrades && pinnedTarget === undefined && !isPinned([...hops, hop])) {
    throw refuse(
      "NOT_ALLOWED",
      hop.url,
      `${from.url} redirects from https to plain http at ${hop.url}`,
      "Ask the origin to stay on https, or import the http URL itself.",
    );
  }
  return [...hops, hop];
}

export function pinnedRedirect({ url, rule }: Hop): Address | undefined {
  return rule.redirect === undefined ? undefined : addressOf(rule.redirect, url);
}

export function followPinnedRedirects(policy: Policy, start: Hop[]): Hop[] {
  let hops = start;
  for (let next = pinnedRedirect(lastOf(hops)); next !== undefined; next = pinnedRedirect(lastOf(hops))) {
    hops = addHop(policy, hops, next);
  }
  return hops;
}

/** Throws a refusal for whatever can be refused without a request. */
export function planRoute(policy: Policy, url: string): Route {
  requireBaselines(policy.source, url);
  const hops = followPinnedRedirects(policy, [judgeUrl(policy, url)]);
  const last = lastOf(hops);
  if (!isPinned(hops)) {
    requirePins(policy, hops);
    if (!last.rule.isPinnedByRelease)
      return {
        hops,
        wouldDeny: refuseIfStrict(policy, "UNPINNED", () => unpinnedInStrictMode(policy, last)),
      };
  }
  if (policy.usesSignatures && namesSigner(policy, hops)) return { hops, wouldDeny: undefined };
  return { hops, wouldDeny: refuseIfStrict(policy, "UNSIGNED", () => noSigner(last)) };
}

function namesSigner({ layers }: Policy, hops: Hop[]): boolean {
  return layers.some((layer) => hopsUnder(layer, hops).some(({ rule }) => rule.signers));
}

/** Throws a refusal when a layer demands a pin on one of `hops`, and neither it nor the project has one. */
export function requirePins(policy: Policy, hops: Hop[]): void {
  if (!isPinned(hops)) checkEachLayer(policy, requireOwnPin, hops);
}

function requireOwnPin(layer: Layer, hops: Hop[]): void {
  const own = hopsUnder(layer, hops);
  const demanding = own.find(({ rule }) => rule.integrity === false && rule.redirect === undefined);
  if (!demanding || isPinned(own)) return;
  // A pin on a release's file would refuse the next release.
  if (layer.name === undefined || !lastOf(hops).rule.releases) throw unpinned(layer, demanding);
  const hint = `A pin would stop its releases. Ask the owner of the baseline for a scope with "integrity": "release", "releases": true and "signers".`;
  throw { ...unpinned(layer, demanding), hint };
}

/** In a strict project that signs its own pins, a pin alone would lead to the next denial. */
function pinCommandOf({ name, document }: Layer): string {
  return name === undefined && document.strict && document.signers ? "extmod add" : "extmod policy pin";
}

function unpinned(layer: Layer, { url, rule }: Hop, demander?: string): Refusal {
  const key = decidingKey(rule, "integrity");
  const reason = `${demander ?? `The policy entry "${key}"`} needs a pin, and there is none for ${url}`;
  return refuse("UNPINNED", url, reason, `${pinCommandOf(layer)} ${shellWord(url)}`, { rule: key });
}

/** A pin on a release's file would refuse the next release, so that is not the advice. */
function unpinnedInStrictMode(policy: Policy, hop: Hop): Refusal {
  const refusal = unpinned(policy, hop, "Strict mode");
  if (!hop.rule.releases) return refusal;
  const key = decidingKey(hop.rule, "releases");
  const hint = `Set "integrity": "release" on the scope "${key}", so that each signed release supplies the pins.`;
  return refuse("UNPINNED", hop.url, refusal.reason, hint, { rule: refusal.rule });
}

function noSigner({ url, rule }: Hop): Refusal {
  // One entry on the nearest scope can demand a signature of this module and of its neighbours.
  const scope = rule.matches.find(({ section }) => section === "scopes")?.key ?? `${splitUrl(url)[0]}/`;
  return refuse(
    "UNSIGNED",
    url,
    `Strict mode needs a signature, and no entry names a signer for ${url}`,
    `extmod policy add-scope ${shellWord(scope)} --require-pin --signer NAME --bundle pins.sigstore.json -f, then extmod sign --pins --key NAME.key --out pins.sigstore.json`,
    { rule: decidingKey(rule, "signers") },
  );
}
