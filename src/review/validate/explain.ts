import { readFileSync } from "node:fs";
import type { BaselineInForce } from "../../audit/record.js";
import { count } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { whyStartIsRefused } from "../../confine/grants.js";
import { decide, isUnseen } from "../../core/decide.js";
import type { Edge, LoadTarget } from "../../core/graph.js";
import { importerAlong } from "../../core/identity.js";
import { checkLocalFile } from "../../core/local-files.js";
import type { Module } from "../../core/module.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { PolicyEntry, Section } from "../../core/policy/document.js";
import { REMOTE_FIELDS } from "../../core/policy/document.js";
import { type Compartment, compartmentFor } from "../../core/policy/isolation/compartment.js";
import type { Layer, LayerSource } from "../../core/policy/layer.js";
import type { Policy } from "../../core/policy/policy.js";
import { followPinnedRedirects, type Hop, isPinned, judgeUrl, lastOf } from "../../core/policy/route.js";
import { entrySetting } from "../../core/policy/rule.js";
import { signatureDemands } from "../../core/policy/signature-demands.js";
import { importSiteOf } from "../../core/program.js";
import type { WalkRequest } from "../../core/walk.js";
import { summaryOf } from "../../gate/audit-log.js";
import { openPolicy } from "../../policy/open.js";
import { createGate } from "../../service/create-gate.js";
import type { Setup } from "../../settings/setup.js";
import { Attempt } from "../../sources/attempt.js";
import { withOutlines } from "../../sources/outlines.js";
import { withCacheMode } from "../dry-run/dry-run.js";
import { Layout, ownCompartmentOf, routeOf } from "../isolation/layout.js";
import { type Placement, placementOf, placementsOf } from "../isolation/placement.js";

export interface Verdict {
  decision: "allow" | "deny";
  code?: string;
  reason: string;
  hint?: string;
  /** For a denial: each import that is refused, once for each layer that refuses it. The first is the one above. */
  violations?: { code: string; url: string; reason: string; rule?: string; baseline?: string }[];
  /** The baseline that decided a denial, if one did. */
  baseline?: string;
  /** What report-only baselines would deny besides. */
  reported?: Verdict["violations"];
  /** For an `allow`: what could not be checked offline, so that a run may still be denied. */
  unchecked?: string[];
}

/** What one file says of a URL. */
export interface Matching {
  /** Nearest first. */
  matches: { key: string; section: Section }[];
  fields: { field: string; value: unknown; from: string }[];
}

export interface Explanation extends Matching {
  url: string;
  from?: string;
  /** Each baseline, with its own entries that match. `matches` is unset for one that restricts no URL. */
  baselines?: (BaselineInForce & Partial<Matching>)[];
  /** The importer's `dependencies`, and the entry that sets them. */
  importer?: { dependencies: unknown; from: string | undefined };
  /** Each compartment that it runs in. For a built-in or a package, those of the importer. */
  isolation?: Placement[];
  normal: Verdict;
  strict: Verdict;
  /** Which of the two applies. */
  strictIsOn: boolean;
  /** Why `extmod run` on this Node would not start in strict mode, whatever the verdict. */
  strictStartRefused?: string;
}

const FIELDS: (keyof PolicyEntry)[] = ["deny", "integrity", "dependencies", ...REMOTE_FIELDS];

const MOST_UNCHECKED = 20;

function importerAt(policy: Policy, from: string | undefined): Importer {
  if (from === undefined || !isRemote(from)) return Importer.local(policy, from);
  return importerAlong(policy, followPinnedRedirects(policy, [judgeUrl(policy, from)]));
}

function matchingIn(layer: Layer, url: string): Matching {
  const rule = /^(?:https?|file):/.test(url) ? layer.ruleFor(url) : undefined;
  return {
    matches: rule?.matches.map(({ key, section }) => ({ key: redactUrl(key), section })) ?? [],
    fields: FIELDS.flatMap((field) => {
      const setter = rule && entrySetting(rule, field);
      return setter ? [{ field, value: setter.entry[field], from: redactUrl(setter.key) }] : [];
    }),
  };
}

/** Why the policy decides as it does. It sends no request. */
export function explain(setup: Setup, specifier: string, from: string | undefined): Explanation {
  const policy = openPolicy(setup.policy);
  const importer = catchRefusal(() => importerAt(policy, from));
  const { url } = (isRefusal(importer) ? Importer.local(policy, from) : importer).targetOf(specifier);
  const baselines = (setup.policy.baselines ?? []).map((baseline, index) => ({
    ...summaryOf(baseline),
    ...(baseline.restrictsUrls && matchingIn(policy.baselines[index] as Layer, url)),
  }));
  const importerRule = from === undefined ? undefined : policy.ruleFor(from);
  return {
    url: redactUrl(url),
    from: from && redactUrl(from),
    ...matchingIn(policy, url),
    baselines: baselines.length > 0 ? baselines : undefined,
    importer: importerRule && {
      dependencies: importerRule.dependencies,
      from: entrySetting(importerRule, "dependencies")?.key,
    },
    isolation: isolationOf(policy, url, from),
    normal: verdictOf(setup, false, specifier, from),
    strict: verdictOf(setup, true, specifier, from),
    strictIsOn: policy.strict,
    strictStartRefused: whyStartIsRefused({ ...setup.policy, strict: true }),
  };
}

/** Where `from` runs: as the app would import it, unless the policy knows it only below isolated modules. */
function compartmentsOfImporter(policy: Policy, from: string | undefined): Compartment[] {
  if (from === undefined || !isRemote(from) || !policy.isolates) return [];
  const layout = new Layout(policy);
  const [own, known] = [ownCompartmentOf(policy, from), layout.compartmentsOf(from)];
  if (layout.runsPlain(from)) return [];
  return known.length === 0 && own ? [own] : known;
}

function isolationOf(policy: Policy, url: string, from: string | undefined): Placement[] | undefined {
  if (!policy.isolates) return undefined;
  if (from === undefined) return isRemote(url) ? placementsOf(policy, new Layout(policy), url) : [];
  const hops = isRemote(url) ? routeOf(policy, url) : [];
  const own = compartmentFor(policy, undefined, hops);
  const importers = compartmentsOfImporter(policy, from);
  const compartments =
    importers.length > 0 ? importers.map((importer) => compartmentFor(policy, importer, hops)) : [own];
  return compartments.flatMap((compartment) => (compartment ? placementOf(compartment, own) : []));
}

/** The core's decision on the import with all its static imports, from the pinned bytes that are at hand. */
function verdictOf(setup: Setup, strict: boolean, specifier: string, from: string | undefined): Verdict {
  const inMode = <Source extends LayerSource>(layer: Source): Source =>
    strict ? layer : { ...layer, document: { ...layer.document, strict } };
  const baselines = setup.policy.baselines?.map((baseline) =>
    baseline.isReportOnly ? baseline : inMode(baseline),
  );
  const source = { ...inMode(setup.policy), strict, baselines };
  const { policy, verifier, sources } = createGate(
    withCacheMode({ ...setup, policy: source }, "cached-only"),
  );
  const importer = catchRefusal(() => importerAt(policy, from));
  const compartments = compartmentsOfImporter(policy, from);
  const requestsFor = (loadTarget: LoadTarget): WalkRequest[] =>
    (compartments.length > 0 ? compartments : [undefined]).map((compartment) => ({
      site: importSiteOf(specifier),
      importing: isRefusal(importer) ? importer : { importer, compartment },
      loadTarget,
      sandbox: from === undefined ? "allowed" : undefined,
      requester: from?.startsWith("file:") ? from : undefined,
    }));
  // What the store holds of a live module or a release says nothing of the next version.
  const isFixed = (route: Hop[]): boolean => isPinned(route) && !lastOf(route).rule.releases;
  const supplied = withOutlines(policy, sources.forWalk(new Attempt({ isDryRun: true })), isFixed);
  // Data is taken to be imported with the attribute that suits it, and code as a program imports it.
  const asAnything = decide(verifier, requestsFor("any"), supplied);
  const format = asAnything.graph.roots[0]?.node?.module.program.format;
  const isCode = format !== undefined && !["json", "css", "data"].includes(format);
  const decision = isCode ? decide(verifier, requestsFor("server"), supplied) : asAnything;
  if (decision.verdict === "deny") return denied(decision.violations.map(({ refusal }) => refusal));

  const { roots, nodes } = decision.graph;
  const { node, dependency } = roots[0] as Edge;
  const { url } = dependency.target;
  const refusal = url.startsWith("file:") && catchRefusal(() => checkLocalFile(policy, url, readFileSync));
  if (isRefusal(refusal)) return denied([refusal, ...(refusal.others ?? [])]);
  const modules = [...new Set(nodes.map(({ module }) => module))];
  const gaps = modules.filter(isUnseen).map((module) => whyUnchecked(policy, module));
  const unnamed = gaps.splice(MOST_UNCHECKED).length;
  const unchecked = [
    ...gaps,
    ...(unnamed > 0 ? [`The same goes for ${count(unnamed, "more module")}.`] : []),
  ];
  const reported =
    decision.graph.reported.length > 0
      ? decision.graph.reported.map(({ refusal }) => violationOf(refusal))
      : undefined;
  const local = dependency.listed ? 'It is listed in "dependencies".' : "No rule restricts it.";
  return { decision: "allow", reason: node ? whyAllowed(policy, node.module) : local, unchecked, reported };
}

function violationOf({
  code,
  url,
  reason,
  rule,
  layer,
}: Refusal): NonNullable<Verdict["violations"]>[number] {
  return { code, url, reason, rule: rule && redactUrl(rule), baseline: layer };
}

function denied(refusals: Refusal[]): Verdict {
  const { code, reason, hint, layer } = refusals[0] as Refusal;
  return { decision: "deny", code, reason, hint, baseline: layer, violations: refusals.map(violationOf) };
}

function whyAllowed(policy: Policy, { hops, signedBy }: Module): string {
  const hasPin = isPinned(hops);
  if (lastOf(hops).rule.releases)
    return `It loads if the current release lists it${hasPin ? ", with the content of its pin" : ""}.`;
  const needsSignature = signatureDemands(policy, hops).length > 0;
  if (!hasPin) return `It loads with any content${needsSignature ? " that a listed signer has signed" : ""}.`;
  if (!needsSignature) return "It loads if it matches its pin.";
  return signedBy
    ? "It loads if it matches its pin, which is signed."
    : "It loads if it matches its pin and is signed. The signature cannot be checked offline.";
}

function whyUnchecked(policy: Policy, { hops, url }: Module): string {
  const shown = redactUrl(url);
  if (lastOf(hops).rule.releases)
    return `${shown} is in a release, so its content and its imports may change.`;
  if (!isPinned(hops))
    return `${shown} has no pin, so its content, its redirects and its imports may change.`;
  const lacking = signatureDemands(policy, hops).length > 0 ? `${shown}, or its signature,` : shown;
  return `${lacking} is not in the store, so its imports are not checked. Run extmod fetch first.`;
}
