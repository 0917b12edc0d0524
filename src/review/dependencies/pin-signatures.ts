// The signatures that a project makes over its own pins.

import { existsSync } from "node:fs";
import { readUserFile } from "../../common/files/text-file.js";
import { asJsonLines } from "../../common/json/lines.js";
import { usageProblem } from "../../common/messages/problem.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { didYouMean } from "../../common/messages/suggest.js";
import { isRemote, looksRemote, splitUrl } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Violation } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import { type PolicyDocument, type PolicyEntry, SECTIONS } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Hop } from "../../core/policy/route.js";
import {
  demandId,
  localBundleDemands,
  type SignatureDemand,
  signatureDemands,
} from "../../core/policy/signature-demands.js";
import type { BundleFile } from "../../core/signatures/sigstore.js";
import { openPolicy } from "../../policy/open.js";
import type { Setup } from "../../settings/setup.js";
import { asSource, dryRun, withCacheMode } from "../dry-run/dry-run.js";
import { literalImportsOf, pinnedRouteOf, remotePins, signedPolicyOf } from "../pin/entries.js";

export const DEFAULT_BUNDLE = "pins.sigstore.json";

export type Signing = Pick<PolicyEntry, "signers" | "threshold" | "bundle">;

/** One bundle of a bundle file. */
export interface BundleLine {
  text: string;
  bundle: BundleFile;
  isOverPins: boolean;
}

/** Throws when the file is no bundle. */
export function bundleLinesOf(file: string, policy: Policy): BundleLine[] {
  if (!existsSync(file)) return [];
  const sigstore =
    require("../../core/signatures/sigstore.js") as typeof import("../../core/signatures/sigstore.js");
  const read = (bytes: Buffer): BundleFile => new sigstore.BundleFile(bytes, file, policy.limit("jsonDepth"));
  const bytes = readUserFile(file, "the bundle", policy.limit("bundleBytes"));
  read(bytes);
  return asJsonLines(bytes, file)
    .split(/(?<=\n)/)
    .map((text) => {
      const bundle = read(Buffer.from(text));
      return { text, bundle, isOverPins: bundle.statements.every((each) => each?.covers?.kind === "pins") };
    });
}

/** None where the rule cannot be met at all, which the gate reports. */
export function demandsAlong(policy: Policy, hops: Hop[]): SignatureDemand[] {
  const demands = catchRefusal(() => signatureDemands(policy, hops));
  return isRefusal(demands) ? [] : demands;
}

/** The demands on `urls` that a bundle in the project must meet, each once. */
export function localDemandsOn(policy: Policy, urls: Iterable<string>): SignatureDemand[] {
  const demands = [...urls].flatMap((url) => {
    const hops = pinnedRouteOf(policy, url) ?? [];
    return hops.some(({ rule }) => rule.releases) ? [] : demandsAlong(policy, hops);
  });
  return [
    ...new Map(
      demands.filter(({ location }) => !isRemote(location)).map((demand) => [demandId(demand), demand]),
    ).values(),
  ];
}

/** The pins on which the project's bundles must have a signature, and which the gate would refuse. */
export async function unsignedPins(setup: Setup, policy: Policy): Promise<Map<string, Violation>> {
  const urls = remotePins(policy).filter((url) => localDemandsOn(policy, [url]).length > 0);
  if (urls.length === 0) return new Map();
  const quiet = { ...setup, settings: { ...setup.settings, ignoreWarnings: true, lockFile: undefined } };
  // A signature over the pins is checked with no request, unless a publisher's own bundle may meet the demand instead.
  const outlines = localDemandsOn(policy, urls).every(({ otherLocation }) => otherLocation === undefined);
  const { graph } = await dryRun(outlines ? withCacheMode(quiet, "cached-only") : quiet, urls.map(asSource), {
    outlines,
  });
  return new Map(graph.violations.map((violation) => [urls[violation.request] as string, violation]));
}

/**
 * Those of `modules` whose entries allow no more than a first `add` of `named` would. Someone with no key may have added
 * them, and they have now been shown again.
 */
export function pinnedAsAddWould(policy: Policy, modules: Module[], named: string[]): Reviewed {
  const { importMap, localDependencies } = signedPolicyOf(policy);
  const isPlain = (module: Module): boolean =>
    Object.entries(policy.ownMapOf(module.home) ?? { "": true }).every(
      ([key, value]) => value === true && literalImportsOf(module).includes(key),
    );
  return {
    urls: new Set(modules.filter(isPlain).flatMap(({ hops }) => hops.map(({ url }) => lookupKey(url)))),
    hasImportMap:
      localDependencies === undefined &&
      importMap.every(([, , target]) => target === null || named.includes(target)),
  };
}

/** What the user has seen of the pins that may have been unsigned before a command. */
export interface Reviewed {
  urls: Set<string>;
  /** Whether all of the import map is among it. */
  hasImportMap: boolean;
}

/** Each way in which the project has its pins signed. A bundle that a publisher wrote is none. */
export function signingsInUse(policy: Policy): Signing[] {
  const isOverPins = ({ location }: SignatureDemand): boolean => {
    const lines = bundleLinesOf(location, policy);
    return lines.length === 0 || lines.some((line) => line.isOverPins);
  };
  return localBundleDemands(policy)
    .filter((demand) => demand.layer === policy && isOverPins(demand))
    .map(({ hop: { rule } }) => ({ signers: rule.signers, threshold: rule.threshold, bundle: rule.bundle }));
}

/** Who is to sign new pins: those `named`, those who sign the other pins, or the policy's one signer. */
export function chooseSigning(policy: Policy, named: string[] | undefined): Signing | undefined {
  const { signers = {}, baseline } = policy.document;
  const known = Object.keys(signers);
  const inUse = signingsInUse(policy);
  const unknown = named?.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw usageProblem(
      `There is no signer named "${unknown}".${didYouMean(unknown, known)} Add one with "extmod policy add-signer".`,
    );
  if (named)
    return (
      inUse.find((each) => String(each.signers?.toSorted()) === String(named.toSorted())) ?? {
        signers: named,
        bundle: inUse[0]?.bundle ?? DEFAULT_BUNDLE,
      }
    );
  if (inUse.length === 1) return inUse[0];
  const own = known.filter((name) => typeof baseline !== "object" || !baseline.signers.includes(name));
  if (own.length === 0) return undefined;
  if (own.length > 1)
    throw usageProblem(
      `The policy has several signers. Say who is to sign the new pins, as in --signer ${own[0]}.`,
    );
  return { signers: own, bundle: DEFAULT_BUNDLE };
}

/** Those of `urls` for which the project names no signer, and no baseline names a bundle. */
export function lackingSigners(policy: Policy, urls: string[]): string[] {
  return urls.filter((url) => {
    const hops = pinnedRouteOf(policy, url) ?? [];
    const hasOwnBundle = ({ hop }: SignatureDemand): boolean => looksRemote(hop.rule.bundle ?? "");
    return hops.length === 1 && !hops[0]?.rule.signers && !demandsAlong(policy, hops).some(hasOwnBundle);
  });
}

/**
 * Demands `signing` of the pins at `urls`. An origin that `before` had no entry for gets one scope, which admits nothing
 * by itself. Elsewhere a scope would bind other modules too, so each pin gets the fields.
 */
export function demandSigning(
  document: PolicyDocument,
  before: Policy,
  urls: string[],
  signing: Signing,
): void {
  const known = new Set(SECTIONS.flatMap((section) => originsIn(before.document, section)));
  const policy = openPolicy({ ...before.source, document });
  for (const url of urls) {
    const [origin] = splitUrl(url);
    const isCovered = policy.ruleFor(url)?.matches.some(({ section }) => section === "scopes");
    if (known.has(origin) || isCovered)
      Object.assign(policy.resourceAt(url)?.entry ?? {}, structuredClone(signing));
    else document.policy.scopes[`${origin}/`] = { integrity: false, ...structuredClone(signing) };
  }
}

function originsIn({ policy }: PolicyDocument, section: (typeof SECTIONS)[number]): string[] {
  return Object.keys(policy[section])
    .filter(looksRemote)
    .map((key) => splitUrl(lookupKey(key.trim()))[0]);
}

/** Takes out what `demandSigning` wrote for the pins at `dropped`, wherever that lets nothing new load. */
export function dropSigning(document: PolicyDocument, before: Policy, dropped: string[]): void {
  const { scopes, resources } = document.policy;
  const isOnlySigning = (entry: PolicyEntry | undefined): boolean => {
    const { integrity, signers, bundle, threshold: _, ...others } = entry ?? {};
    return (
      integrity === false && signers !== undefined && bundle !== undefined && Object.keys(others).length === 0
    );
  };
  for (const url of dropped) {
    const { key = url } = before.resourceAt(url) ?? {};
    const scopesAbove = before.ruleFor(url)?.matches.filter(({ section }) => section === "scopes") ?? [];
    const demand = scopesAbove.find(({ entry }) => entry.integrity !== undefined)?.entry.integrity;
    if (isOnlySigning(resources[key]) && (before.strict || scopesAbove.length === 0 || demand === false))
      delete resources[key];
  }
  const origins = SECTIONS.flatMap((section) => originsIn(document, section));
  for (const origin of new Set(dropped.map((url) => splitUrl(url)[0]))) {
    const isAlone = origins.indexOf(origin) === origins.lastIndexOf(origin);
    const hasAlias = Object.values(document.aliases).some((url) => url.replace(/\/$/, "") === origin);
    if (isAlone && !hasAlias && isOnlySigning(scopes[`${origin}/`])) delete scopes[`${origin}/`];
  }
}
