// A hash does not say all that runs: the policy can also replace an import, move a base URL, or turn data into
// code. So `sign --pins` signs those fields too, and each use of the signature compares them with today's policy.
// An edit that only takes a right away needs no new signature.

import { sortKeys } from "../../common/json/json.js";
import { addressOf, isRelative, looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { maskSecrets } from "../../common/url/secrets.js";
import { Content } from "../content.js";
import { formatByExtension, isDialect } from "../format.js";
import {
  type CompilerOptions,
  type DependencyMap,
  type Grants,
  type SandboxLimits,
  SECTIONS,
} from "../policy/document.js";
import { mapEntriesOf } from "../policy/import-map.js";
import { grantingFieldOf, grantsOf, isWithin } from "../policy/isolation/grants.js";
import { isWithinLimits, limitsOf } from "../policy/isolation/sandbox-limits.js";
import type { Policy } from "../policy/policy.js";
import { type Hop, pinOf } from "../policy/route.js";
import type { Rule } from "../policy/rule.js";

/** What the policy said of one pinned URL. A field that it did not set is left out. */
interface SignedEntry {
  redirect?: string;
  format?: string;
  charset?: string;
  base?: string;
  compilerOptions?: CompilerOptions;
  /**
   * A map that replaces an import is signed whole, as a hash. Any other map is signed without the remote URLs that
   * it allows, since each of those needs a signature of its own.
   */
  dependencies?: true | string | DependencyMap;
  isolate?: Required<Grants>;
  sandbox?: Required<Grants> & SandboxLimits;
  ssr?: true;
}

/** One entry of the import map. The scope is null at the top level. */
export type SignedMapping = [scope: string | null, key: string, target: string | null];

export interface SignedPolicy {
  importMap: SignedMapping[];
  /** A hash of the `dependencies` of all local entries. It is set only when one of them replaces an import. */
  localDependencies?: string;
  /** An entry that sets no field is left out, unless its URL has a query. */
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
const publicUrl = (url: string): string => maskSecrets(lookupKey(url));
const isSame = (a: unknown, b: unknown): boolean => a === b || JSON.stringify(a) === JSON.stringify(b);
const hashOf = (value: unknown): string => new Content(Buffer.from(JSON.stringify(value))).digest;

/** Two pins may differ only in a secret, so a URL with one is told apart by its hash. */
function keyOf(hop: Hop): string {
  const url = publicUrl(hop.url);
  return url === lookupKey(hop.url) ? url : `${url} ${pinOf(hop) ?? withoutSecret(hop.rule.redirect ?? "")}`;
}

/** What is to be signed beside the pins at `hops`. */
export function policyToSign(policy: Policy, hops: Hop[]): SignedPolicy {
  const entries = hops.map((hop): [string, SignedEntry] => [keyOf(hop), entryOf(policy, hop)]);
  return {
    importMap: importMapOf(policy),
    localDependencies: localDependenciesOf(policy),
    entries: Object.fromEntries(entries.filter(([key, entry]) => key.includes("?") || !isSame(entry, {}))),
  };
}

function importMapOf({ document }: Policy): SignedMapping[] {
  return mapEntriesOf(document).map(({ scope, key, target }) => [
    scope === undefined ? null : withoutSecret(scope),
    withoutSecret(key),
    target === null ? null : withoutSecret(target),
  ]);
}

function localDependenciesOf({ document }: Policy): string | undefined {
  const local = SECTIONS.flatMap((section) =>
    Object.entries(document.policy[section]).flatMap(([key, { dependencies }]) =>
      dependencies === undefined || looksRemote(key) ? [] : [{ name: `${section} ${key}`, dependencies }],
    ),
  );
  if (!local.some(({ dependencies }) => replacesAnImport(dependencies))) return undefined;
  const signed = local.map(({ name, dependencies }) => [name, dependenciesToSign(dependencies) ?? false]);
  return hashOf(sortKeys(Object.fromEntries(signed)));
}

function entryOf(policy: Policy, { url, rule }: Hop): SignedEntry {
  const absolute = (written?: string): string | undefined => written && publicUrl(addressOf(written, url));
  const options = mayBeCompiled(url, rule)
    ? (rule.compilerOptions ?? policy.document.compilerOptions)
    : rule.redirect && rule.compilerOptions;
  return {
    redirect: absolute(rule.redirect),
    format: rule.format,
    charset: rule.charset,
    base: absolute(rule.base),
    compilerOptions: options ? sortKeys({ ...options }) : undefined,
    dependencies: dependenciesToSign(rule.dependencies),
    isolate: rule.isolate ? grantsOf({ isolate: rule.isolate }) : undefined,
    sandbox: rule.sandbox ? { ...grantsOf({ sandbox: rule.sandbox }), ...limitsOf(rule) } : undefined,
    ssr: rule.ssr || undefined,
  };
}

function mayBeCompiled(url: string, rule: Rule): boolean {
  const format = rule.format ?? formatByExtension(url);
  return format === undefined || isDialect(format);
}

const replacesAnImport = (dependencies: Rule["dependencies"]): boolean =>
  typeof dependencies === "object" && Object.values(dependencies).some((value) => typeof value === "string");

/** Thousands of pins may inherit one map from their scope. */
const signedMaps = new WeakMap<DependencyMap, SignedEntry["dependencies"]>();

function dependenciesToSign(dependencies: Rule["dependencies"]): SignedEntry["dependencies"] {
  if (typeof dependencies !== "object") return dependencies || undefined;
  if (signedMaps.has(dependencies)) return signedMaps.get(dependencies);
  const isWhole = replacesAnImport(dependencies);
  const pairs = Object.entries(dependencies)
    .filter(([key, value]) => isWhole || value !== true || !(isRelative(key) || looksRemote(key)))
    .map(([key, value]) => [withoutSecret(key), typeof value === "string" ? withoutSecret(value) : value]);
  const map = pairs.length > 0 ? (Object.fromEntries(pairs) as DependencyMap) : undefined;
  const signed = map && isWhole ? hashOf(sortKeys(map)) : map;
  signedMaps.set(dependencies, signed);
  return signed;
}

/** What applies to every module is compared once for each policy and signature. */
const projectChanges = new WeakMap<Policy, WeakMap<SignedPolicy, string | undefined>>();

/**
 * Says how the policy differs from the one that was signed, if it does: in what it puts in the place of a local
 * file's imports, or in the rule of one of `hops`. An older signature holds no policy, and so never differs.
 */
export function policyChange(policy: Policy, statement: Signed, hops: Hop[]): string | undefined {
  const { signedPolicy: signed } = statement;
  if (!signed) return undefined;
  const known = projectChanges.get(policy) ?? new WeakMap<SignedPolicy, string | undefined>();
  if (!known.has(signed)) projectChanges.set(policy, known.set(signed, projectChange(policy, signed)));
  let change = known.get(signed);
  for (const hop of hops) change ??= entryChange(policy, statement, signed, hop);
  return change && `${change} has changed since the pins were signed`;
}

function projectChange(policy: Policy, signed: SignedPolicy): string | undefined {
  if (!keepsImportMap(signed.importMap, importMapOf(policy))) return '"imports" or "importScopes"';
  const isSameLocally = localDependenciesOf(policy) === signed.localDependencies;
  return isSameLocally ? undefined : 'the "dependencies" of a local file';
}

/** Each signed name still has its target or is blocked, and each new name is blocked. */
export function keepsImportMap(before: SignedMapping[], now: SignedMapping[]): boolean {
  const text = (mapping: unknown[]): string => JSON.stringify(mapping);
  const [old, current] = [new Set(before.map(text)), new Set(now.map(text))];
  return (
    now.every((mapping) => mapping[2] === null || old.has(text(mapping))) &&
    before.every((mapping) => current.has(text(mapping)) || current.has(text([mapping[0], mapping[1], null])))
  );
}

function entryChange(policy: Policy, statement: Signed, signed: SignedPolicy, hop: Hop): string | undefined {
  const { url, rule } = hop;
  const key = keyOf(hop);
  const before = Object.hasOwn(signed.entries, key) ? signed.entries[key] : undefined;
  // A listed file that is asked for with another query is a live module, and has no signed entry.
  const isPin = rule.redirect !== undefined || pinOf(hop) !== undefined;
  if (!before && !isPin && (url.includes("?") || !statement.lists(url))) return undefined;
  const field =
    !before && key.includes(" ") ? "integrity" : changedField(before ?? {}, entryOf(policy, hop), hop);
  return field && `the "${field}" of ${url}`;
}

function changedField(before: SignedEntry, now: SignedEntry, { url, rule }: Hop): string | undefined {
  for (const field of PLAIN_FIELDS)
    if (now[field] !== before[field] && now[field] !== (before[field] ?? defaultOf(field, url))) return field;
  if (!isSame(now.compilerOptions, before.compilerOptions) && (rule.redirect || mayBeCompiled(url, rule)))
    return "compilerOptions";
  if (rule.dependencies && !keepsDependencies(before.dependencies, now.dependencies)) return "dependencies";
  if (now.ssr && !before.ssr) return "ssr";
  if (before.sandbox && !(now.sandbox && isWithinLimits(now.sandbox, limitsOf(before)))) return "sandbox";
  // A move from `isolate` to `sandbox` only takes rights away.
  const keepsGrants =
    !(before.isolate || before.sandbox) ||
    ((now.isolate || now.sandbox) && isWithin(grantsOf(now), grantsOf(before)));
  return keepsGrants ? undefined : grantingFieldOf(before);
}

/** `pin` and `vendor` write out what an older pin left unsaid. Where that is the default, it changes nothing. */
function defaultOf(field: (typeof PLAIN_FIELDS)[number], url: string): string | undefined {
  if (field === "format") return formatByExtension(url) ?? "module";
  return { redirect: undefined, charset: "utf-8", base: publicUrl(url) }[field];
}

/** Nothing new is granted, each refusal still holds, and a map that replaces an import is as it was. */
function keepsDependencies(before: SignedEntry["dependencies"], now: SignedEntry["dependencies"]): boolean {
  if (before === now) return true;
  if (now === true || typeof now === "string" || typeof before === "string") return false;
  const [old, current] = [before === true ? {} : (before ?? {}), now ?? {}];
  // `true` grants no local file, and in strict mode no built-in or package, so a map that follows it is new too.
  const isSigned = ([key, value]: [string, unknown]): boolean => !value || old[key] === value;
  const stillHolds = ([key, value]: [string, unknown]): boolean =>
    value === true || (Object.hasOwn(current, key) && current[key] !== true);
  return Object.entries(current).every(isSigned) && Object.entries(old).every(stillHolds);
}
