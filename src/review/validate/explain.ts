import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal } from "../../common/messages/refusal.js";
import { isRemote, withoutFragment } from "../../common/url/address.js";
import { checkLocalFile } from "../../gate/local-files.js";
import { Importer } from "../../policy/dependencies.js";
import type { PolicyEntry, Section } from "../../policy/document.js";
import { REMOTE_FIELDS } from "../../policy/document.js";
import { type Compartment, compartmentFor, usesIsolation } from "../../policy/isolation/compartment.js";
import { requireGrantedImport } from "../../policy/isolation/host-modules.js";
import { Policy } from "../../policy/policy.js";
import { followPinnedRedirects, isPinned, judgeUrl, lastOf, planRoute } from "../../policy/route.js";
import { entrySetting } from "../../policy/rule.js";
import type { Setup } from "../../settings/setup.js";
import { Layout, ownCompartmentOf, routeOf } from "../isolation/layout.js";
import { type Placement, placementOf, placementsOf } from "../isolation/placement.js";
import { judgeWithoutContent } from "../survey/offline.js";
import { survey, withCacheMode } from "../survey/survey.js";

export interface Verdict {
  decision: "allow" | "deny";
  code?: string;
  reason: string;
  hint?: string;
}

export interface Explanation {
  url: string;
  from?: string;
  /** Nearest first. */
  matches: { key: string; section: Section }[];
  fields: { field: string; value: unknown; from: string }[];
  /** The importer's `dependencies`, and the entry that sets them. */
  importer?: { dependencies: unknown; from: string | undefined };
  /** Each compartment that it runs in. For a built-in or a package, those of the importer. */
  isolation?: Placement[];
  normal: Verdict;
  strict: Verdict;
  /** Which of the two applies. */
  strictIsOn: boolean;
}

const FIELDS: (keyof PolicyEntry)[] = ["deny", "integrity", "dependencies", ...REMOTE_FIELDS];

function importerAt(policy: Policy, from: string | undefined): Importer {
  if (from === undefined || !isRemote(from)) return Importer.local(policy, from);
  return Importer.remote(policy, lastOf(followPinnedRedirects(policy, [judgeUrl(policy, from)])));
}

/** Why the policy decides as it does. It sends no request. */
export async function explain(
  setup: Setup,
  specifier: string,
  from: string | undefined,
): Promise<Explanation> {
  const policy = new Policy(setup.policy);
  const importer = catchRefusal(() => importerAt(policy, from));
  const { url } = (isRefusal(importer) ? Importer.local(policy, from) : importer).targetOf(specifier);
  const rule = /^(?:https?|file):/.test(url) ? policy.ruleFor(url) : undefined;
  const importerRule = from === undefined ? undefined : policy.ruleFor(from);
  return {
    url: redactUrl(url),
    from: from && redactUrl(from),
    matches: rule?.matches.map(({ key, section }) => ({ key: redactUrl(key), section })) ?? [],
    fields: FIELDS.flatMap((field) => {
      const setter = rule && entrySetting(rule, field);
      return setter ? [{ field, value: setter.entry[field], from: redactUrl(setter.key) }] : [];
    }),
    importer: importerRule && {
      dependencies: importerRule.dependencies,
      from: entrySetting(importerRule, "dependencies")?.key,
    },
    isolation: isolationOf(policy, url, from),
    normal: await verdictOf(setup, false, specifier, from),
    strict: await verdictOf(setup, true, specifier, from),
    strictIsOn: policy.strict,
  };
}

/** Where `from` runs: as the app would import it, unless the policy knows it only below isolated modules. */
function compartmentsOfImporter(policy: Policy, from: string | undefined): Compartment[] {
  if (from === undefined || !isRemote(from) || !usesIsolation(policy.document)) return [];
  const layout = new Layout(policy);
  const [own, known] = [ownCompartmentOf(policy, from), layout.compartmentsOf(from)];
  if (layout.runsPlain(from)) return [];
  return known.length === 0 && own ? [own] : known;
}

function isolationOf(policy: Policy, url: string, from: string | undefined): Placement[] | undefined {
  if (!usesIsolation(policy.document)) return undefined;
  if (from === undefined) return isRemote(url) ? placementsOf(policy, new Layout(policy), url) : [];
  const hops = isRemote(url) ? routeOf(policy, url) : [];
  const own = compartmentFor(undefined, hops);
  const importers = compartmentsOfImporter(policy, from);
  const compartments =
    importers.length > 0 ? importers.map((importer) => compartmentFor(importer, hops)) : [own];
  return compartments.flatMap((compartment) => (compartment ? placementOf(compartment, own) : []));
}

async function verdictOf(
  { policy: source, settings }: Setup,
  strict: boolean,
  specifier: string,
  from: string | undefined,
): Promise<Verdict> {
  const setup = withCacheMode(
    { policy: { ...source, strict, document: { ...source.document, strict } }, settings },
    "cached-only",
  );
  const policy = new Policy(setup.policy);
  const deny = ({ code, reason, hint }: Refusal): Verdict => ({ decision: "deny", code, reason, hint });
  const allow = (reason: string): Verdict => ({ decision: "allow", reason });
  const judged = catchRefusal(() => importerAt(policy, from).judge(specifier));
  if (isRefusal(judged)) return deny(judged);
  const { target } = judged;
  if (target.kind !== "remote") {
    for (const compartment of compartmentsOfImporter(policy, from)) {
      const kept = catchRefusal(() =>
        requireGrantedImport(policy, compartment, importerAt(policy, from), specifier, judged),
      );
      if (isRefusal(kept)) return deny(kept);
    }
    const refusal = target.url.startsWith("file:")
      ? catchRefusal(() => checkLocalFile(policy, target.url))
      : undefined;
    return isRefusal(refusal)
      ? deny(refusal)
      : allow(judged.listed ? 'It is listed in "dependencies".' : "No rule restricts it.");
  }

  const url = withoutFragment(target.url);
  const hops = catchRefusal(() => planRoute(policy, url));
  if (isRefusal(hops)) return deny(hops);
  if (lastOf(hops).rule.releases)
    return allow(
      `It loads if the current release lists it${isPinned(hops) ? ", with the content of its pin" : ""}.`,
    );
  const needsSignature = hops.some(({ rule }) => rule.signers);
  if (!isPinned(hops))
    return allow(
      needsSignature
        ? "It loads with any content that a listed signer has signed."
        : "It loads with any content.",
    );
  const { graph, gate } = await survey(setup, [{ specifier: url, realm: "source" }]);
  const refusal = graph.faults[0]?.refusal;
  const result = refusal?.code === "NOT_CACHED" ? judgeWithoutContent(gate, url) : (refusal ?? "passes");
  if (isRefusal(result)) return deny(result);
  if (!needsSignature) return allow("It loads if it matches its pin.");
  return allow(
    result === "passes"
      ? "It loads if it matches its pin, which is signed."
      : "It loads if it matches its pin and is signed. The signature cannot be checked offline.",
  );
}
