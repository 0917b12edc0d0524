import { isRecord } from "../common/json/json.js";
import { hasUserInfo, hrefOf, isPlainUrl, isRemote, looksRemote } from "../common/url/address.js";
import type { SpecifierMap } from "../core/policy/document.js";
import {
  COMPARTMENT_FIELDS,
  FROM_RELEASE,
  type PolicyDocument,
  type PolicyEntry,
  REMOTE_FIELDS,
  SECTIONS,
  type Section,
  type SignerEntry,
} from "../core/policy/document.js";
import { mapEntriesOf, pathOfEntry } from "../core/policy/import-map.js";
import { entryIdentity, entryUrl } from "../core/policy/keys.js";
import { areTwins } from "../core/policy/twins.js";
import { baselineRuleMistakes } from "./baseline-rules.js";
import { integrityFlaw } from "./integrity-flaw.js";
import type { Mistake } from "./mistake.js";
import { signerFlaws } from "./signer-flaws.js";

type Report = (id: string, path: Mistake["path"], message: string, at?: Mistake["at"]) => void;

function didYouMean(word: string, candidates: string[]): string {
  return (
    require("../common/messages/suggest.js") as typeof import("../common/messages/suggest.js")
  ).didYouMean(word, candidates);
}

/** The entries of a section that are objects. The schema reports the others. */
function recordsIn<T>(section: unknown): [string, T][] {
  return isRecord(section)
    ? (Object.entries(section).filter(([, value]) => isRecord(value)) as [string, T][])
    : [];
}

/**
 * Mistakes that the schema cannot see, and under which nothing may run. The document may break the
 * schema too, since all mistakes are reported at once.
 */
export function findMistakes(document: Partial<PolicyDocument>, baseUrl: string): Mistake[] {
  const mistakes: Mistake[] = [];
  const report: Report = (id, path, message, at = "value") => mistakes.push({ id, path, at, message });
  const signers = recordsIn<SignerEntry>(document.signers);
  const signerNames = signers.map(([name]) => name);
  for (const [name, signer] of signers)
    for (const { field, message, at } of signerFlaws(signer))
      report("invalid-signer", ["signers", name, ...field], message, at);
  mistakes.push(...baselineRuleMistakes(document));
  if (isRecord(document.baseline))
    checkSignerNames(document.baseline.signers, signerNames, (id, path, message) =>
      report(id, ["baseline", ...path], message),
    );

  for (const section of SECTIONS) {
    const seen = new Map<string, string>();
    const entries = document.policy?.[section];
    for (const key of isRecord(entries) ? Object.keys(entries) : []) {
      const entry = entries?.[key];
      if (!isRecord(entry)) continue;
      const reportHere: Report = (id, field, message, at) =>
        report(id, ["policy", section, key, ...field], message, at);
      const identity = isPlainUrl(key) ? key : checkKey(entryUrl(key, baseUrl), section, reportHere);
      if (identity === undefined) continue;
      const twin = seen.get(identity);
      if (twin !== undefined && !areTwins(identity, [twin, key]))
        reportHere("duplicate-key", [], `This is the same URL as "${twin}". Merge the two entries.`, "key");
      seen.set(identity, key);
      checkEntry(entry, identity, signerNames, reportHere);
    }
  }

  if (isRecord(document.network?.mirrors)) checkMirrors(document.network.mirrors, report);

  const importScopes = Object.fromEntries(recordsIn<SpecifierMap>(document.importScopes));
  for (const scope of Object.keys(importScopes)) {
    if (hrefOf(scope, baseUrl) === undefined)
      report("invalid-import-map", ["importScopes", scope], "This key is not a URL or a path.", "key");
  }
  for (const entry of mapEntriesOf({
    imports: isRecord(document.imports) ? document.imports : {},
    importScopes,
  })) {
    const { key, target } = entry;
    if (typeof target === "string" && key.endsWith("/") && !target.endsWith("/"))
      report(
        "invalid-import-map",
        pathOfEntry(entry),
        `The key ends in "/", so its target must too. Write "${target}/".`,
      );
  }
  return mistakes;
}

function checkMirrors(written: Record<string, string>, report: Report): void {
  const { mirrorFlaws } = require("../common/url/mirrors.js") as typeof import("../common/url/mirrors.js");
  const mirrors = Object.entries(written).filter(([, to]) => typeof to === "string" && to !== "");
  for (const { index, at, message } of mirrorFlaws(mirrors))
    report("invalid-mirror", ["network", "mirrors", mirrors[index]?.[0] as string], message, at);
}

/** What identifies the entry, unless its key is no URL. */
function checkKey(url: string | undefined, section: Section, report: Report): string | undefined {
  const flaw = keyFlaw(url, section);
  if (flaw) report("invalid-url", [], flaw, "key");
  return url && entryIdentity(url, section);
}

function keyFlaw(url: string | undefined, section: Section): string | undefined {
  if (!url) return 'This key is not an http(s) URL, a file: URL or a path. Start it with "https://" or "./".';
  if (hasUserInfo(url))
    return "A URL may not hold a user name or a password. Set EXTMOD_AUTH_TOKENS instead.";
  if (section === "scopes" && /[?#]./.test(url)) {
    return 'A scope matches by origin and path alone. Drop the part from "?" or "#", or move the entry to "resources".';
  }
  return undefined;
}

function checkSignerNames(listed: unknown, signerNames: string[], report: Report): void {
  if (!Array.isArray(listed)) return;
  for (const [index, name] of listed.entries()) {
    if (typeof name !== "string" || signerNames.includes(name)) continue;
    const fix = didYouMean(name, signerNames) || ` Add it with "extmod policy add-signer".`;
    report("unknown-signer", ["signers", index], `There is no signer named "${name}".${fix}`);
  }
}

function checkEntry(entry: PolicyEntry, url: string, signerNames: string[], report: Report): void {
  const { integrity } = entry;
  const flaw = typeof integrity === "string" && integrity !== FROM_RELEASE && integrityFlaw(integrity);
  if (flaw) report("invalid-integrity", ["integrity"], `${flaw} "extmod policy pin" writes one for you.`);
  if (integrity === FROM_RELEASE && entry.releases !== true)
    report(
      "invalid-release",
      ["integrity"],
      '"integrity": "release" needs "releases": true and "signers" in the same scope. Add those, or move it to the scope that has them.',
    );

  checkSignerNames(entry.signers, signerNames, report);
  if (entry.minSequence !== undefined && entry.releases !== true)
    report(
      "invalid-release",
      ["minSequence"],
      '"minSequence" applies to the scope that has "releases": true. Move it there.',
      "key",
    );
  if (entry.bundle !== undefined && entry.releases === true)
    report(
      "invalid-release",
      ["bundle"],
      `"bundle" does not go with "releases", because the release manifest holds the signatures. Take "bundle" out.`,
      "key",
    );
  const leadsAway = (written: unknown): boolean =>
    typeof written === "string" && !isRemote(hrefOf(written, url) ?? "");
  if (leadsAway(entry.redirect))
    report("invalid-redirect", ["redirect"], "A redirect must lead to an http(s) URL.");
  if (leadsAway(entry.base)) report("invalid-url", ["base"], "A base must be an http(s) URL.");
  if (typeof entry.bundle === "string" && /^\s*https?:/i.test(entry.bundle) && !looksRemote(entry.bundle)) {
    report("invalid-url", ["bundle"], "This is not a valid URL. Give the bundle's URL or its path.");
  }
  if (typeof entry.charset === "string" && !isKnownCharset(entry.charset)) {
    report(
      "invalid-charset",
      ["charset"],
      'This is not a known charset. Use a label such as "windows-1252".',
    );
  }
  for (const field of COMPARTMENT_FIELDS) {
    const fetched = isRecord(entry[field]) ? entry[field].fetch : undefined;
    for (const [index, written] of Array.isArray(fetched) ? fetched.entries() : []) {
      const flaw = typeof written === "string" && fetchGrantFlaw(written);
      if (flaw) report("invalid-url", [field, "fetch", index], flaw);
    }
  }
  if (isRemote(url)) return;
  for (const field of REMOTE_FIELDS) {
    if (entry[field] !== undefined) {
      report(
        "remote-only",
        [field],
        `"${field}" applies to remote modules only. Take it out; a local entry has "integrity", "dependencies" and "deny".`,
      );
    }
  }
}

function fetchGrantFlaw(written: string): string | undefined {
  const url = hrefOf(written.trim());
  if (!url || !isRemote(url) || url.includes("*"))
    return 'This is not an http(s) URL. Name a folder, as in "https://api.example.com/v1/". There are no wildcards.';
  if (hasUserInfo(url)) return "A URL may not hold a user name or a password. Take them out.";
  return /[?#]./.test(url)
    ? 'A "fetch" grant matches by origin and path alone. Drop the part from "?" or "#".'
    : undefined;
}

function isKnownCharset(label: string): boolean {
  try {
    return Boolean(new TextDecoder(label));
  } catch {
    return false;
  }
}
