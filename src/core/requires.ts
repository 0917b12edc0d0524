// Which file a remote module's `require` means. Node looks at the disk for `./a.js`, `./a.json` and `./a/index.js`.
// Here the pins say which of those there is, and only for a module with no pin is the origin asked.

import { quoted } from "../common/messages/printable.js";
import { isRefusal, type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import { isRelative, looksRemote } from "../common/url/address.js";
import type { Importer } from "./policy/dependencies.js";
import { isPin } from "./policy/document.js";
import type { Policy } from "./policy/policy.js";
import type { ImportSite } from "./program.js";

const COMPLETE = /\.(?:[cm]?js|json|cts|node|wasm)$|[?#]/;
const FOLDER = /(?:^|\/)\.{0,2}$/;
/** Object stores answer 403 for a key that they lack. */
const ABSENT = [403, 404, 410];

/** The specifiers that a `require` may stand for, in the order in which they are tried. */
export function candidatesOf(specifier: string): string[] {
  if (!(isRelative(specifier) || looksRemote(specifier)) || COMPLETE.test(specifier)) return [specifier];
  const inFolder = ["index.js", "index.json"].map((name) => `${specifier.replace(/\/$/, "")}/${name}`);
  // The bare name comes last, since many servers answer it with a list of the folder.
  return FOLDER.test(specifier) ? inFolder : [`${specifier}.js`, `${specifier}.json`, ...inFolder, specifier];
}

/** The first candidate that has a pin. */
export function pinnedCandidateOf(policy: Policy, importer: Importer, specifier: string): string | undefined {
  return candidatesOf(specifier).find((each) => isPin(policy.resourceAt(importer.parse(each).url)?.entry));
}

/** Whether a refusal says that there is no such file or package. */
export function isAbsence({ code, status, sequence }: Refusal): boolean {
  // A release that does not list a file has not signed it.
  const isUnlisted = code === "UNSIGNED" && sequence !== undefined;
  return code === "DEPENDENCY_NOT_FOUND" || isUnlisted || ABSENT.includes(status ?? 0);
}

/** The same, or that the policy does not give it to this importer. */
export function isUnavailable(refusal: Refusal): boolean {
  return isAbsence(refusal) || ["DEPENDENCY_DENIED", "NOT_ALLOWED", "UNPINNED"].includes(refusal.code);
}

/** Whether a refusal says only that nobody has pinned the URL. */
export function isForWantOfPin(policy: Policy, { code, subject }: Refusal): boolean {
  const rule = policy.ruleFor(subject);
  return code === "UNPINNED" ? !rule?.releases : code === "NOT_ALLOWED" && !rule;
}

/** Gives what `follow` gives for the first candidate that there is. Throws a refusal when there is none. */
export function findRequired<Found>(
  policy: Policy,
  importer: Importer,
  site: ImportSite,
  follow: (importer: Importer, specifier: string) => Found,
): Found {
  const specifier = site.specifier as string;
  const map = typeof importer.dependencies === "object" ? importer.dependencies : {};
  const stated = Object.hasOwn(map, specifier) ? map[specifier] : undefined;
  if (stated !== undefined && stated !== true) return follow(importer, specifier);

  const candidates = candidatesOf(specifier);
  const attempt = (candidate: string): Found =>
    follow(stated && candidate !== specifier ? importer.alsoListing(candidate) : importer, candidate);
  const isListed = (candidate: string): boolean => candidate !== specifier && map[candidate] !== undefined;
  const settled = candidates.find(isListed) ?? pinnedCandidateOf(policy, importer, specifier);
  if (settled !== undefined && !policy.source.isProvisional) return attempt(settled);

  const refusals: Refusal[] = [];
  for (const candidate of candidates) {
    try {
      return attempt(candidate);
    } catch (error) {
      if (!isRefusal(error) || !(isUnavailable(error) || error.code === "NOT_CACHED")) throw error;
      // What a `deny` or a map refuses by name may well be there, so no other file takes its place.
      if (isListed(candidate) ? !isAbsence(error) : policy.ruleFor(error.subject)?.deny) throw error;
      refusals.push(error);
    }
  }
  const first = refusals[0] as Refusal;
  if (importer.parse(specifier).kind !== "remote") throw first;
  // `pin` lists such a name as it is written.
  const wasAbsentAtPin = stated && site.dynamic && refusals.every((each) => isForWantOfPin(policy, each));
  if (wasAbsentAtPin) throw notPinned(importer, specifier, first);
  throw refusals.find((refusal) => !isAbsence(refusal)) ?? notFound(importer, specifier, candidates, first);
}

function notFound(importer: Importer, specifier: string, candidates: string[], first: Refusal): Refusal {
  const tried = candidates.length > 1 ? ` These were tried: ${candidates.join(", ")}.` : "";
  const reason = `${importer.url} requires ${quoted(specifier)}, and its origin has no such file.${tried}`;
  const hint = `If the file has another name, map ${quoted(specifier)} to its URL in the "dependencies" of the module.`;
  return refuse("DEPENDENCY_NOT_FOUND", first.subject, reason, hint, { status: first.status });
}

function notPinned(importer: Importer, specifier: string, { subject }: Refusal): Refusal {
  const reason = `${importer.url} requires ${quoted(specifier)}, and no file of that name was pinned with it.`;
  const hint = `If its origin has one now: extmod policy pin ${shellWord(importer.owner)}`;
  return refuse("DEPENDENCY_NOT_FOUND", subject, reason, hint);
}
