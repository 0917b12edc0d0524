import { isRemote } from "../../common/url/address.js";
import { SECTIONS } from "../../policy/document.js";
import { entryUrl } from "../../policy/keys.js";
import type { Policy } from "../../policy/policy.js";
import type { Rule } from "../../policy/rule.js";

const holdsContent = ({ integrity, redirect }: Rule): boolean =>
  redirect !== undefined || (integrity ?? true) !== true;

const WIDENINGS: Record<string, (before: Rule, after: Rule, url: string) => boolean> = {
  "is no longer denied": (before) => before.deny === true,
  "takes any content, where it needed a pin": (before, after) => holdsContent(before) && !holdsContent(after),
  "no longer needs a signature from the same signers": ({ signers }, after) =>
    signers !== undefined && !after.signers?.every((name) => signers.includes(name)),
  "may import anything, where it could not": (before, after, url) =>
    (before.dependencies ?? !isRemote(url)) !== true && (after.dependencies ?? !isRemote(url)) === true,
};

/** How an edit has loosened what the policy covered before. Inheritance can do that far from the edit. */
export function findWidenings(before: Policy, after: Policy): string[] {
  const keys = [before, after].flatMap(({ document }) =>
    SECTIONS.flatMap((section) => Object.keys(document.policy[section])),
  );
  const urls = new Set(keys.flatMap((key) => entryUrl(key, after.baseUrl) ?? []));
  const pairs = [...urls].flatMap((url) => {
    // A local file with no rule loads as usual.
    const [old, now] = [
      before.ruleFor(url),
      after.ruleFor(url) ?? (isRemote(url) ? undefined : { matches: [] }),
    ];
    return old && now && !now.deny ? [{ url, old, now }] : [];
  });
  return Object.entries(WIDENINGS).flatMap(([effect, applies]) => {
    const [first, ...rest] = pairs.filter(({ url, old, now }) => applies(old, now, url));
    return first
      ? [
          `This edit widens the policy: ${first.url} ${effect}${rest.length > 0 ? `, and so do ${rest.length} more` : ""}.`,
        ]
      : [];
  });
}
