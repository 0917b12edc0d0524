// Reads and checks `--override` and `EXTMOD_OVERRIDE`. Most programs have neither, and never load this.

import type { Log } from "../common/messages/log.js";
import { usageProblem } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { shellWord } from "../common/messages/refusal.js";
import { folderOf, hasUserInfo, hrefOf, isLoopback, isRemote, splitUrl } from "../common/url/address.js";
import { lookupKey } from "../common/url/matching.js";
import { formatByExtension } from "../core/format.js";
import { SECTIONS } from "../core/policy/document.js";
import { entryUrl } from "../core/policy/keys.js";
import { isFolder } from "../core/policy/local-overrides.js";
import type { Policy } from "../core/policy/policy.js";
import { type LocalOverride, type PolicySource, whatForbidsOverrides } from "../core/policy/source.js";
import { openPolicy } from "../policy/open.js";

const FORM = "It takes URL=LOCAL-URL, as in https://cdn.example.com/ui/=http://localhost:4000/.";

/** `origin` is the flag or the variable. The text may hold a password by mistake, so no message quotes it whole. */
export function parseOverrides(text: string, origin: string): LocalOverride[] {
  // A query may hold commas and equals signs.
  return text
    .trim()
    .split(/,?\s+|,(?=https?:\/\/)/i)
    .map((pair) => parsePair(pair, origin));
}

function parsePair(pair: string, origin: string): LocalOverride {
  const [from = "", to = ""] = (/^(.+)=(https?:.*)$/i.exec(pair) ?? []).slice(1).map((url) => hrefOf(url));
  if (!isRemote(from) || !isRemote(to)) throw usageProblem(`${origin} needs two http(s) URLs. ${FORM}`);
  if (hasUserInfo(from) || hasUserInfo(to))
    throw usageProblem(`${origin} takes no user name or password. Set EXTMOD_AUTH_TOKENS instead.`);
  if (!isLoopback(new URL(to)))
    throw usageProblem(
      `${origin} loads code with no pin or signature, so it takes only a server on this machine, and ${splitUrl(to)[0]} is not on loopback. Use localhost, 127.0.0.1 or [::1].`,
    );
  if (to.includes("?")) throw usageProblem(`The local URL of ${origin} cannot have a query. Drop it.`);
  const [url, local] = [lookupKey(from), lookupKey(to)];
  const namesFile = (each: string): boolean => each.includes("?") || formatByExtension(each) !== undefined;
  if (isFolder(url) && namesFile(local))
    throw usageProblem(
      `${origin} cannot put the file ${local} in the place of a folder. Name two of a kind.`,
    );
  if (!namesFile(url) && !namesFile(local)) return [url.replace(/\/?$/, "/"), local.replace(/\/?$/, "/")];
  const name = splitUrl(url)[1].split("/").pop();
  if (isFolder(local) && !name) throw usageProblem(`${origin} needs the name of the local file. ${FORM}`);
  return [url, isFolder(local) ? local + name : local];
}

/** Throws a `Problem` unless the overrides of `source` can be used. */
export function checkOverrides(
  source: PolicySource,
  { policyIntegrity, cachedOnly }: { policyIntegrity?: string; cachedOnly?: boolean },
): void {
  const overrides = source.localOverrides ?? [];
  const cause = policyIntegrity === undefined ? whatForbidsOverrides(source) : "--policy-integrity";
  if (cause)
    throw usageProblem(
      `--override and EXTMOD_OVERRIDE load code with no pin or signature, which ${cause} forbids. Use a separate policy for development, as in "extmod run -p .extmod.dev.json", with no strict mode, no baseline and no --policy-integrity.`,
    );
  if (cachedOnly)
    throw usageProblem("--override needs its local server and --cached-only forbids that. Drop one of them.");
  const policy = openPolicy({ ...source, localOverrides: undefined });
  overrides.forEach((override, index) => {
    requireEntry(policy, override[0]);
    for (const other of overrides.slice(0, index)) requireApart(other, override);
    const shadowed = overrides.find(([from]) => overlaps(folderOf(from), folderOf(override[1])));
    if (shadowed)
      throw usageProblem(
        `--override has ${redactUrl(shadowed[0])} as a URL to replace, and ${override[1]} in the same folder as a local one. Serve the local files on another port.`,
      );
  });
}

const overlaps = (a: string, b: string): boolean => a.startsWith(b) || b.startsWith(a);

/** Without this, a misspelled URL would leave the program running the published code. */
function requireEntry(policy: Policy, url: string): void {
  const isBelow = (key: string): boolean => lookupKey(entryUrl(key, policy.baseUrl) ?? "").startsWith(url);
  const keys = SECTIONS.flatMap((section) => Object.keys(policy.document.policy[section]));
  if (policy.ruleFor(url) || keys.some(isBelow)) return;
  throw usageProblem(
    `No entry in the policy allows ${redactUrl(url)}, and --override allows nothing by itself. Check the URL, or run: extmod policy add-scope ${shellWord(folderOf(url))} --require-pin`,
  );
}

/** A local URL has the rule of one URL. Only files of one folder can share a local folder. */
function requireApart([from, to]: LocalOverride, [otherFrom, otherTo]: LocalOverride): void {
  if (from === otherFrom && to === otherTo) return;
  if (from === otherFrom) throw usageProblem(`--override names ${redactUrl(from)} twice. Drop one of them.`);
  const areNeighbours =
    ![from, otherFrom].some(isFolder) &&
    folderOf(from) === folderOf(otherFrom) &&
    folderOf(to) === folderOf(otherTo) &&
    to !== otherTo;
  if (areNeighbours || !overlaps(folderOf(to), folderOf(otherTo))) return;
  throw usageProblem(
    `--override puts ${to} and ${otherTo} in the place of different URLs, so a file there would have two rules. Give each a port or a folder of its own.`,
  );
}

export function warnOfOverrides(overrides: LocalOverride[], log: Log): void {
  for (const [from, to] of overrides)
    log.warn(`${redactUrl(from)} is overridden by ${to}, whose files load with no pin or signature.`);
}
