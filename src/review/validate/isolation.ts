// Grants that undo isolation, or that do nothing.

import { isBuiltin } from "node:module";
import { distance } from "fastest-levenshtein";
import { didYouMean } from "../../common/messages/suggest.js";
import { isRemote } from "../../common/url/address.js";
import { type PolicyEntry, SECTIONS } from "../../core/policy/document.js";
import { usesIsolation } from "../../core/policy/isolation/compartment.js";
import { grantsOf } from "../../core/policy/isolation/grants.js";
import {
  CHECKED_BUILTINS,
  CHECKED_GLOBALS,
  isCheckedGlobal,
  STANDARD_GLOBALS,
} from "../../core/policy/isolation/powers.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Rule } from "../../core/policy/rule.js";
import type { Target } from "../../core/policy/specifiers.js";
import { hostKeysOf } from "../isolation/host-names.js";
import { looksSecret } from "../isolation/secrets.js";
import type { PolicyFinding } from "./lint.js";

const OWN_GLOBALS = ["Function", "eval", "globalThis"];
const FIXES = new Map([
  ["process", 'Name each variable under "env" instead.'],
  ["fetch", 'Name each URL under "fetch" instead.'],
  ["require", 'Name each built-in or package under "dependencies" instead.'],
  ["Buffer", "Take it out, and pass the module a Uint8Array."],
]);
const MOST_TYPOS = 2;

export function lintIsolation(policy: Policy): PolicyFinding[] {
  if (!usesIsolation(policy.document)) return [];
  return SECTIONS.flatMap((section) =>
    Object.entries(policy.document.policy[section]).flatMap(([key, entry]) => {
      const url = entryUrl(key, policy.baseUrl) as string;
      const rule = isRemote(url) ? policy.ruleFor(url) : undefined;
      if (!rule || rule.deny) return [];
      // A resource may stand at a scope's own URL, and says nothing of the rest of it.
      const above = rule.matches.filter((match) => match.section === "scopes" && match.entry !== entry);
      const scope = above.find((match) => match.entry.isolate !== undefined);
      const findings = lintGrants(entry);
      if (entry.isolate === false && scope?.entry.isolate) {
        const message = `"${key}" ends the isolation of "${scope.key}", so it has every right when the app imports it. Take "isolate": false out, and grant it what it needs.`;
        findings.push(weak(["isolate"], message));
      }
      if (entry.isolate && !policy.strict && requestsFreely(rule)) {
        const message = `"${key}" may import URLs that have no pin, so its code can send what it is given to their servers. Where that matters, set "integrity": false on their scopes, or use releases.`;
        findings.push({ level: "note", id: "open-imports", path: ["isolate"], message });
      }
      if (rule.ssr && rule.isolate && (entry.ssr || entry.isolate)) {
        const message = `"${key}" has both "ssr" and "isolate". A client module cannot be isolated, so there it is denied and never rendered. Give the client modules an entry with no isolation, or take "ssr" out.`;
        findings.push({ level: "note", id: "isolated-ssr", path: [entry.ssr ? "ssr" : "isolate"], message });
      }
      if (entry.isolate ?? scope?.entry.isolate) {
        const inherited = entry.isolate && !scope?.entry.isolate ? rule.dependencies : undefined;
        for (const [name, target] of hostKeysOf(policy, url, entry.dependencies ?? inherited)) {
          const path = entry.dependencies ? ["dependencies", name] : ["isolate"];
          findings.push(...lintHostKey(name, target, path));
        }
      }
      return findings.map((finding) => ({ ...finding, path: ["policy", section, key, ...finding.path] }));
    }),
  );
}

function requestsFreely({ dependencies = false, integrity, releases }: Rule): boolean {
  if (typeof dependencies === "boolean") return dependencies;
  return (
    integrity !== false &&
    !releases &&
    Object.entries(dependencies).some(([key, value]) => value && /^(?:\.|\/|https?:).*\/$/.test(key))
  );
}

function weak(path: string[], message: string): PolicyFinding {
  return { level: "warning", id: "weak-isolation", path, message };
}

function lintGrants(entry: PolicyEntry): PolicyFinding[] {
  const { globals, env, fetch } = grantsOf(entry);
  const canSend = fetch.length > 0 || globals.includes("fetch");
  return [
    ...globals.flatMap((name, index) => lintGlobal(name, ["isolate", "globals", String(index)])),
    ...env.flatMap((name, index) =>
      canSend && looksSecret(name)
        ? weak(
            ["isolate", "env", String(index)],
            `${name} looks secret, and the module may also fetch, so it can send that away. Take one of the two out, or make the request in the app.`,
          )
        : [],
    ),
  ];
}

function lintGlobal(name: string, path: string[]): PolicyFinding[] {
  const idle = (message: string): PolicyFinding[] => [{ level: "warning", id: "idle-grant", path, message }];
  if (OWN_GLOBALS.includes(name))
    return idle(`Granting "${name}" has no effect: an isolated module has its own. Take it out.`);
  if (isCheckedGlobal(name) || STANDARD_GLOBALS.has(name)) return [];
  const isReal = FIXES.has(name) || Object.hasOwn(globalThis, name);
  const alike = [...CHECKED_GLOBALS, ...STANDARD_GLOBALS, ...FIXES.keys()].filter(
    (known) => !isReal && distance(name.toLowerCase(), known.toLowerCase()) <= MOST_TYPOS,
  );
  if (alike.length > 0) return idle(`Node has no global "${name}".${didYouMean(name, alike)}`);
  const fix = FIXES.get(name) ?? "Take it out, and pass the module a function that does only what it needs.";
  return [weak(path, `"${name}" is handed over as the host's own, which can undo the isolation. ${fix}`)];
}

function lintHostKey(key: string, target: Target, path: string[]): PolicyFinding[] {
  const undoes = (what: string, fix: string): PolicyFinding[] => [
    weak(path, `"${key}" gives an isolated module ${what}, which can undo the isolation. ${fix}`),
  ];
  const instead = "Take it out, and pass the module a function that does only what it needs.";
  if (target.kind === "local") return undoes("local code, with the app's rights", instead);
  if (key.endsWith("/"))
    return undoes(
      `all that lies below ${isBuiltin(key.slice(0, -1)) ? "a built-in" : "it"}, with the app's rights`,
      "Name each module that it needs.",
    );
  if (target.kind === "builtin")
    return CHECKED_BUILTINS.includes(target.url) ? [] : undoes(`the host's own ${target.url}`, instead);
  if (target.kind === "package" && target.name === "extmod")
    return undoes("extmod's API, and so a way to load code outside its compartment", instead);
  const message = `"${key}" is an installed package, and runs with the app's rights when an isolated module calls it.`;
  return [{ level: "note", id: "host-package", path, message }];
}
