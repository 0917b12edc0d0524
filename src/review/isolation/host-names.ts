// What a policy's maps say of built-ins, packages and local files, which run with the app's rights.

import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { addressOf, isRelative, looksRemote } from "../../common/url/address.js";
import { type Dependency, Importer } from "../../core/policy/dependencies.js";
import { ResolvedMap } from "../../core/policy/dependency-map.js";
import type { DependencyMap } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Rule } from "../../core/policy/rule.js";
import type { Target } from "../../core/policy/specifiers.js";

export function importerAt(policy: Policy, url: string, dependencies?: Rule["dependencies"]): Importer {
  const rule = policy.ruleFor(url) ?? { matches: [] };
  const match = { key: url, section: "resources" as const, entry: {} };
  return Importer.remote(policy, {
    url: addressOf(url),
    rule: {
      ...rule,
      matches: rule.matches.length > 0 ? rule.matches : [match],
      dependencies: dependencies ?? rule.dependencies,
    },
  });
}

function judgeBy(importer: Importer, specifier: string): Dependency | undefined {
  const judged = catchRefusal(() => importer.judge(specifier));
  return isRefusal(judged) ? undefined : judged;
}

/** Whether the map that holds at `url` lets it import `specifier`. */
export function isListedAt(policy: Policy, url: string, specifier: string): boolean {
  return judgeBy(importerAt(policy, url), specifier)?.listed === true;
}

/** The built-in or package that an import gives, or would give if it were listed. Undefined when it is refused by name. */
export function hostImportAt(policy: Policy, url: string, specifier: string): Dependency | undefined {
  if (isRelative(specifier) || looksRemote(specifier)) return undefined;
  const importer = importerAt(policy, url);
  const map = importer.dependencies;
  const isDecided =
    typeof map === "object"
      ? new ResolvedMap(map, (key) => importer.parse(key)).find(importer.parse(specifier)) !== undefined
      : map === false;
  const judged = judgeBy(isDecided ? importer : importerAt(policy, url, { [specifier]: true }), specifier);
  return judged?.target.kind === "builtin" || judged?.target.kind === "package" ? judged : undefined;
}

/** The keys of `map` that lead out of a compartment, each with where it leads from the module at `url`. */
export function hostKeysOf(policy: Policy, url: string, map: Rule["dependencies"]): [string, Target][] {
  const entries = Object.entries(typeof map === "object" ? map : ({} as DependencyMap));
  return entries.flatMap(([key, value]): [string, Target][] => {
    if (!value || (value === true && (isRelative(key) || looksRemote(key)))) return [];
    const importer = importerAt(policy, url, { [key]: value });
    // A scope of packages is no specifier by itself.
    const target = (judgeBy(importer, key) ?? judgeBy(importer, `${key}x`))?.target ?? importer.parse(key);
    return target.kind === "remote" || (target.kind === "invalid" && !key.endsWith("/"))
      ? []
      : [[key, target]];
  });
}
