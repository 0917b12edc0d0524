import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { hasUserInfo, isRemote } from "../../common/url/address.js";
import { checkLocalFile } from "../../core/local-files.js";
import type { CompilerOptions } from "../../core/policy/document.js";
import { isPin, type PolicyDocument, type PolicyEntry } from "../../core/policy/document.js";
import type { MapEntry } from "../../core/policy/import-map.js";
import { entryIdentity } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import { followPinnedRedirects, judgeUrl } from "../../core/policy/route.js";
import type { PolicySource } from "../../core/policy/source.js";
import { keyFinder } from "../../policy/edit.js";
import { openPolicy } from "../../policy/open.js";
import { relativeKey } from "../pin/local.js";
import type { Conversion } from "./conversion.js";
import { mergeNames } from "./merge-names.js";

/** Adds what does not contradict the policy, and notes the rest. Gives the URLs and the names that it added. */
export function mergeConversion(
  conversion: Conversion,
  document: PolicyDocument,
  source: PolicySource,
): { urls: string[]; names: MapEntry[] } {
  const policyOf = (draft: PolicyDocument): Policy => openPolicy({ ...source, document: draft });
  const before = policyOf(structuredClone(document));
  // Taking one redirect out can strand those that lead to it.
  for (let isSound = false; !isSound; ) {
    const draft = structuredClone(document);
    mergeEntries(conversion, draft, before);
    isSound = !dropUnsound(conversion, policyOf(draft));
  }
  const urls = mergeEntries(conversion, document, before);
  if (conversion.onerror) document.policy.onerror ??= conversion.onerror;
  for (const [name, value] of Object.entries(conversion.compilerOptions)) {
    document.compilerOptions = { [name]: value, ...document.compilerOptions };
    const isTaken = document.compilerOptions[name as keyof CompilerOptions] === value;
    conversion.note(
      `"${name}"`,
      isTaken
        ? 'holds for all remote TypeScript and JSX, by "compilerOptions".'
        : "keeps the value that the policy has.",
    );
  }
  return { urls, names: mergeNames(conversion, document, before) };
}

function mergeEntries(conversion: Conversion, document: PolicyDocument, policy: Policy): string[] {
  const find = {
    scopes: keyFinder(document, "scopes", policy.baseUrl),
    resources: keyFinder(document, "resources", policy.baseUrl),
  };
  const added = new Map<string, string>();
  for (const { section, url, entry } of conversion.entries) {
    // Two spellings of one URL get one entry.
    const identity = `${section} ${entryIdentity(url, section)}`;
    const key = find[section](url) ?? added.get(identity);
    const existing = key === undefined ? undefined : document.policy[section][key];
    const rule = policy.ruleFor(url);
    const isBlock = isRemote(url) && entry.integrity === false && existing?.integrity !== false;
    const addsPin = section === "resources" && !isPin(existing) && (isPin(entry) || isBlock);
    const differs = ([field, value]: [string, unknown]): boolean =>
      JSON.stringify(existing?.[field as keyof PolicyEntry]) !== JSON.stringify(value);
    if (rule?.deny || hasUserInfo(url)) {
      conversion.note(url, `is left out: ${rule?.deny ? "the policy denies it" : "it holds credentials"}.`);
    } else if (existing && !addsPin) {
      if (Object.entries(entry).some(differs))
        conversion.note(
          url,
          "keeps the entry that the policy has for it, which differs from the imported one.",
        );
    } else {
      if ((rule?.dependencies ?? true) !== true && entry.dependencies && !existing?.dependencies)
        conversion.note(url, 'now has its own "dependencies", in place of those of its scope.');
      const { integrity: _, ...kept } = existing ?? {};
      const written = key ?? (url === "file:///" ? "file:" : relativeKey(url, policy.baseUrl));
      document.policy[section][written] = { ...entry, ...kept };
      added.set(identity, written);
    }
  }
  return [...added.values()];
}

/** Takes out of the conversion what `validate` would reject in `draft`. Gives whether there was any. */
function dropUnsound(conversion: Conversion, draft: Policy): boolean {
  const { entries } = conversion;
  let hasChanged = false;
  conversion.entries = entries.filter(({ url, entry }) => {
    if (!isPin(entry) || hasUserInfo(url) || draft.ruleFor(url)?.deny) return true;
    const refusal = catchRefusal(() =>
      isRemote(url)
        ? followPinnedRedirects(draft, [judgeUrl(draft, url)])
        : existsSync(fileURLToPath(url)) && checkLocalFile(draft, url, readFileSync),
    );
    if (!isRefusal(refusal)) return true;
    hasChanged = true;
    if (isRemote(url))
      conversion.note(url, "is left out: its redirects lead to nothing that the policy allows.");
    else {
      conversion.note(
        relativeKey(url, draft.baseUrl),
        "is refused until it has a new pin: the file no longer matches its hash.",
      );
      entry.integrity = false;
    }
    return !isRemote(url);
  });
  return hasChanged;
}
