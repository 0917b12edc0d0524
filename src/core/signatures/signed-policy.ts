// A hash does not say all that runs: the policy can also replace an import, move a base URL, or turn data into
// code. So `sign --pins` signs those fields too, and each use of the signature compares them with today's policy.
// An edit that only takes a right away needs no new signature.

import { sortKeys } from "../../common/json/json.js";
import { addressOf, isRelative, looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { maskSecrets } from "../../common/url/secrets.js";
import { formatByExtension, isDialect } from "../format.js";
import type { CompilerOptions, DependencyMap, Grants } from "../policy/document.js";
import { mapEntriesOf } from "../policy/import-map.js";
import { grantsOf, isWithin } from "../policy/isolation/grants.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import type { Rule } from "../policy/rule.js";

/** What the policy said of one pinned URL. A field that it did not set is left out. */
interface SignedEntry {
  redirect?: string;
  format?: string;
  charset?: string;
  base?: string;
  compilerOptions?: CompilerOptions;
  /** Without the remote URLs that it allows as they are, since each of those needs a signature of its own. */
  dependencies?: true | DependencyMap;
  isolate?: Required<Grants>;
}

export interface SignedPolicy {
  /** The targets of each import scope. The top level is the scope "". */
  importMap: Record<string, Record<string, string>>;
  /** An entry that sets no field is left out. */
  entries: Record<string, SignedEntry>;
}

/** As much of a statement as is compared with a policy. */
export interface Signed {
  signedPolicy: SignedPolicy | undefined;
  lists(url: string): boolean;
}

const PLAIN_FIELDS = ["redirect", "format", "charset", "base"] as const;

/** A bundle may be published, so it holds no token. */
const withoutSecret = (text: string): string => (looksRemote(text) ? maskSecrets(text) : text);
const keyOf = (url: string): string => maskSecrets(lookupKey(url));
const isSame = (a: unknown, b: unknown): boolean => a === b || JSON.stringify(a) === JSON.stringify(b);

/** What is to be signed beside the pins at `hops`. */
export function policyToSign(policy: Policy, hops: Hop[]): SignedPolicy {
  const entries = hops.map((hop): [string, SignedEntry] => [keyOf(hop.url), entryOf(policy, hop)]);
  return {
    importMap: importMapOf(policy),
    entries: Object.fromEntries(entries.filter(([, entry]) => !isSame(entry, {}))),
  };
}

function importMapOf({ document }: Policy): SignedPolicy["importMap"] {
  const scopes = new Map<string, [string, string][]>();
  for (const { scope = "", key, target } of mapEntriesOf(document)) {
    if (target === null) continue;
    const pairs = scopes.get(scope) ?? [];
    pairs.push([withoutSecret(key), withoutSecret(target)]);
    scopes.set(scope, pairs);
  }
  const sorted = [...scopes].map(([scope, pairs]) => [
    withoutSecret(scope),
    sortKeys(Object.fromEntries(pairs)),
  ]);
  return sortKeys(Object.fromEntries(sorted));
}

function entryOf(policy: Policy, { url, rule }: Hop): SignedEntry {
  const absolute = (written?: string): string | undefined => written && keyOf(addressOf(written, url));
  const options = rule.compilerOptions ?? policy.document.compilerOptions;
  return {
    redirect: absolute(rule.redirect),
    format: rule.format,
    charset: rule.charset,
    base: absolute(rule.base),
    compilerOptions: options && mayBeCompiled(url, rule) ? sortKeys({ ...options }) : undefined,
    dependencies: dependenciesToSign(rule),
    isolate: rule.isolate ? grantsOf(rule) : undefined,
  };
}

function mayBeCompiled(url: string, rule: Rule): boolean {
  const format = rule.format ?? formatByExtension(url);
  return format === undefined || isDialect(format);
}

function dependenciesToSign({ dependencies }: Rule): SignedEntry["dependencies"] {
  if (typeof dependencies !== "object") return dependencies || undefined;
  let signed: DependencyMap | undefined;
  for (const key in dependencies) {
    const value = dependencies[key] as DependencyMap[string];
    if (value === true && (isRelative(key) || looksRemote(key))) continue;
    signed ??= Object.create(null) as DependencyMap;
    signed[withoutSecret(key)] = typeof value === "string" ? withoutSecret(value) : value;
  }
  return signed;
}

/** The import map is the same for every module, so it is compared once for each policy and signature. */
const comparedMaps = new WeakMap<Policy, WeakMap<SignedPolicy, boolean>>();

/**
 * Says how the policy differs from the one that was signed, if it does: in its import map, or in the rule of a hop
 * that the signature lists or that the policy redirects. An older signature holds no policy, and so never differs.
 */
export function policyChange(policy: Policy, statement: Signed, hops: Hop[]): string | undefined {
  const { signedPolicy: signed } = statement;
  if (!signed) return undefined;
  const compared = comparedMaps.get(policy) ?? new WeakMap<SignedPolicy, boolean>();
  const isSameMap = compared.get(signed) ?? isSame(importMapOf(policy), signed.importMap);
  comparedMaps.set(policy, compared.set(signed, isSameMap));
  if (!isSameMap) return '"imports" or "importScopes" has changed since the pins were signed';
  for (const hop of hops) {
    if (hop.rule.redirect === undefined && !statement.lists(hop.url)) continue;
    const field = changedField(signed.entries[keyOf(hop.url)] ?? {}, entryOf(policy, hop), hop);
    if (field) return `the "${field}" of ${hop.url} has changed since the pins were signed`;
  }
  return undefined;
}

function changedField(before: SignedEntry, now: SignedEntry, { url, rule }: Hop): string | undefined {
  for (const field of PLAIN_FIELDS)
    if (now[field] !== before[field] && now[field] !== (before[field] ?? defaultOf(field, url))) return field;
  if (!isSame(now.compilerOptions, before.compilerOptions) && mayBeCompiled(url, rule))
    return "compilerOptions";
  if (rule.dependencies && !keepsDependencies(before.dependencies, now.dependencies)) return "dependencies";
  const keepsIsolation = !before.isolate || (now.isolate && isWithin(now.isolate, grantsOf(before)));
  return keepsIsolation ? undefined : "isolate";
}

/** `pin` and `vendor` write out what an older pin left unsaid. Where that is the default, it changes nothing. */
function defaultOf(field: (typeof PLAIN_FIELDS)[number], url: string): string | undefined {
  if (field === "format") return formatByExtension(url) ?? "module";
  return { redirect: undefined, charset: "utf-8", base: keyOf(url) }[field];
}

/** Nothing new is granted or put in an import's place, and each refusal and replacement still holds. */
function keepsDependencies(before: SignedEntry["dependencies"], now: SignedEntry["dependencies"]): boolean {
  if (before === now) return true;
  if (now === true) return false;
  const [old, current] = [before === true ? {} : (before ?? {}), now ?? {}];
  // `true` grants no local file, and in strict mode no built-in or package, so a map that follows it is new too.
  const isSigned = ([key, value]: [string, unknown]): boolean => !value || old[key] === value;
  const stillHolds = ([key, value]: [string, unknown]): boolean =>
    value === true || (Object.hasOwn(current, key) && current[key] !== true);
  return Object.entries(current).every(isSigned) && Object.entries(old).every(stillHolds);
}
