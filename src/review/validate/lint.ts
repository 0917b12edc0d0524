// What `validate` finds in a policy that is well-formed, with no module at hand.

import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { readUserFile } from "../../common/files/text-file.js";
import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { catchRefusal, isRefusal, shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { addressOf, folderOf, hrefOf, isRemote, looksRemote } from "../../common/url/address.js";
import { whyStartIsRefused } from "../../confine/grants.js";
import { underminingGrants } from "../../confine/undermining-grants.js";
import { checkLocalFile } from "../../core/local-files.js";
import { isPin, type PolicyEntry, SECTIONS, type Section } from "../../core/policy/document.js";
import { asUrlLike, mapEntriesOf, pathOfEntry, takesPrefix } from "../../core/policy/import-map.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { followPinnedRedirects } from "../../core/policy/route.js";
import { decidingKey, entrySetting } from "../../core/policy/rule.js";
import { bundleLocation } from "../../core/policy/signature-demands.js";
import { signCommand } from "../../core/signatures/hints.js";
import { GITHUB_ISSUER } from "../../core/signatures/identity.js";
import { loadSigner } from "../../core/signatures/signatures.js";
import type { Setup } from "../../settings/setup.js";
import { allowsSomethingAt } from "../pin/entries.js";
import { danglingAliases } from "../pin/unpin.js";

export interface PolicyFinding {
  /** A note is advice, and fails nothing. */
  level: "error" | "warning" | "note";
  id: string;
  /** The keys that lead to it in the policy. */
  path: string[];
  message: string;
}

type Report = (level: PolicyFinding["level"], id: string, path: string[], message: string) => void;

const sigstore = (): typeof import("../../core/signatures/sigstore.js") =>
  require("../../core/signatures/sigstore.js");

export function lintPolicy(setup: Setup, policy: Policy): PolicyFinding[] {
  const findings: PolicyFinding[] = [];
  const report: Report = (level, id, path, message) => void findings.push({ level, id, path, message });
  const { document } = policy;
  for (const alias of danglingAliases(document, policy.baseUrl)) {
    report(
      "error",
      "dangling-alias",
      ["aliases", alias],
      `The alias "${alias}" names ${document.aliases[alias]}, which has no entry. Add the entry, or take the alias out.`,
    );
  }
  for (const [name, entry] of Object.entries(document.signers ?? {})) {
    const problem = problemOf(() => loadSigner(policy, name, readUserFile));
    if (problem) report("error", "unreadable-key", ["signers", name], problem);
    if (entry.issuer?.startsWith(GITHUB_ISSUER) && entry.repository === undefined)
      report(
        "note",
        "no-repository",
        ["signers", name],
        `Any repository can call a reusable workflow and sign with its identity. Give "${name}" the "repository" that it builds, such as https://github.com/acme/ui.`,
      );
  }
  for (const mapEntry of mapEntriesOf(document)) {
    const { key, target } = mapEntry;
    if (key.endsWith("/") && !takesPrefix(asUrlLike(key, policy.baseUrl)))
      report(
        "note",
        "no-prefix",
        pathOfEntry(mapEntry),
        `"${key}" matches only itself, since a URL with that scheme has no prefixes. List each name, or import it with no scheme.`,
      );
    const url = target !== null && looksRemote(target) ? hrefOf(target) : undefined;
    if (url !== undefined && !allowsSomethingAt(policy, url))
      report(
        "warning",
        "never-matches",
        pathOfEntry(mapEntry),
        `"${key}" maps to ${target}, which no entry allows. Pin the file that imports it, or run: extmod policy add-scope ${shellWord(folderOf(url))} --require-pin`,
      );
  }
  for (const { section, key, twin, conflict } of policy.twins) {
    const effect = conflict
      ? `They disagree on "${conflict}", so nothing loads there. Take one out.`
      : "Both hold, and the next edit joins them.";
    report(
      "note",
      "two-spellings",
      ["policy", section, key],
      `"${key}" and "${twin}" are one URL. ${effect}`,
    );
  }
  const bundles = new Set<string>();
  for (const section of SECTIONS) {
    for (const [key, entry] of Object.entries(document.policy[section])) {
      const at: Report = (level, id, path, message) =>
        report(level, id, ["policy", section, key, ...path], message);
      lintEntry(policy, section, key, entry, at);
      if (entry.bundle !== undefined && !bundles.has(entry.bundle)) lintBundle(policy, entry.bundle, at);
      bundles.add(entry.bundle ?? "");
    }
  }
  for (const { field, message } of underminingGrants(setup))
    report("warning", "weak-confinement", ["permissions", field], message);
  const refusal = whyStartIsRefused(setup.policy);
  if (refusal)
    report(
      "note",
      "depends-on-node",
      ["permissions"],
      `Whether "extmod run" starts depends on the version of Node, and on this one it does not. ${refusal.replaceAll("\n", " ")}`,
    );
  return findings;
}

function lintEntry(policy: Policy, section: Section, key: string, entry: PolicyEntry, report: Report): void {
  const url = entryUrl(key, policy.baseUrl) as string;
  const rule = policy.ruleFor(url);
  const neverMatches = (why: string): void =>
    report("warning", "never-matches", [], `"${key}" can never match: ${why}`);
  if ((entry.deny && !key.includes("*")) || (rule && entrySetting(rule, "deny")?.conflict)) return;
  if (key.includes("*") && !/\/\*[\w@]/.test(key))
    neverMatches('there are no wildcards. A scope covers all that lies below it, so drop the "*".');
  else if (!rule) neverMatches("a server could read its path in more than one way. Write the path plainly.");
  else if (rule.deny) neverMatches(`"${decidingKey(rule, "deny")}" denies it. Take one of the two out.`);
  else if (!isRemote(url)) {
    if (!existsSync(fileURLToPath(url))) neverMatches("there is no such file. Take it out.");
    const refusal =
      isPin(entry) && existsSync(fileURLToPath(url))
        ? catchRefusal(() => checkLocalFile(policy, url, readFileSync))
        : undefined;
    if (isRefusal(refusal)) report("error", refusal.code, [], `${refusal.reason}. ${refusal.hint}`);
  } else {
    const route = catchRefusal(() => followPinnedRedirects(policy, [{ url: addressOf(url), rule }]));
    if (section === "resources" && isRefusal(route)) {
      const isLoop = route.code === "TOO_MANY_REDIRECTS";
      report(
        "error",
        isLoop ? "redirect-loop" : route.code,
        ["redirect"],
        isLoop
          ? `The redirects from ${url} form a loop, or pass 10 hops. Make them end at a module.`
          : `${route.reason}. To fix it: ${route.hint}`,
      );
    }
    if (
      url.startsWith("http:") &&
      !isPin(entry) &&
      rule.integrity !== false &&
      !rule.releases &&
      !policy.strict
    ) {
      report(
        "warning",
        "plain-http",
        [],
        `${url} is plain http with no pin, so anyone on the network can change it. Use https, or demand pins with "integrity": false.`,
      );
    }
    const signers = new Set(rule.signers).size;
    const needed = rule.threshold ?? (rule.releases ? 1 : 0);
    if (signers < needed && (entry.signers ?? entry.threshold ?? entry.releases) !== undefined)
      report(
        "error",
        "too-few-signers",
        [],
        `"${key}" needs ${count(needed, "signature")} and has ${count(signers, "signer")}, so nothing loads there. List more under "signers".`,
      );
    if (entry.bundle !== undefined && !rule.signers)
      report(
        "warning",
        "unused-bundle",
        ["bundle"],
        'No signature is checked here, because no entry sets "signers". Add them.',
      );
  }
}

function lintBundle(policy: Policy, written: string, report: Report): void {
  const location = bundleLocation(policy, written);
  if (isRemote(location)) return;
  if (!existsSync(location)) {
    report(
      "warning",
      "missing-bundle",
      ["bundle"],
      `There is no ${written} yet, so nothing here can load. Run: ${signCommand(location)}`,
    );
    return;
  }
  const problem = problemOf(
    () =>
      new (sigstore().BundleFile)(
        readUserFile(location, "the bundle", policy.limit("bundleBytes")),
        shortPath(location),
        policy.limit("jsonDepth"),
      ),
  );
  if (problem) report("error", "unreadable-bundle", ["bundle"], problem);
}

export function problemOf(read: () => unknown): string | undefined {
  try {
    read();
    return undefined;
  } catch (error) {
    if (error instanceof Problem) return error.message;
    throw error;
  }
}
