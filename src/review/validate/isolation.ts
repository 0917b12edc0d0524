// Grants that undo isolation, or that do nothing.

import { isBuiltin } from "node:module";
import { distance } from "fastest-levenshtein";
import { didYouMean } from "../../common/messages/suggest.js";
import { isRemote } from "../../common/url/address.js";
import {
  COMPARTMENT_FIELDS,
  type CompartmentField,
  type PolicyEntry,
  SECTIONS,
} from "../../core/policy/document.js";
import { usesCompartments } from "../../core/policy/isolation/compartment.js";
import { grantingFieldOf, grantsOf } from "../../core/policy/isolation/grants.js";
import {
  CHECKED_BUILTINS,
  CHECKED_GLOBALS,
  isCheckedGlobal,
  STANDARD_GLOBALS,
} from "../../core/policy/isolation/powers.js";
import { entryUrl } from "../../core/policy/keys.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Match, Rule } from "../../core/policy/rule.js";
import type { Target } from "../../core/policy/specifiers.js";
import { isLoadableInSandbox } from "../../core/sandboxes.js";
import { hostKeysOf } from "../isolation/host-names.js";
import { CONFINED } from "../isolation/obstacles.js";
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

/** How the findings speak of a module under each field, and of what a built-in or an unchecked global does there. */
const WORDS = {
  isolate: {
    module: "an isolated module",
    noun: "isolation",
    own: "the host's own",
    rights: "the app's rights",
    undoes: "can undo the isolation",
  },
  sandbox: {
    module: "a sandboxed module",
    noun: "sandbox",
    own: "the sandbox process's own",
    rights: "the rights of the sandbox's process",
    undoes: "can undo its compartment, and before Node 25 open the network to it",
  },
};

export function lintIsolation(policy: Policy): PolicyFinding[] {
  if (!usesCompartments(policy.document)) return [];
  return SECTIONS.flatMap((section) =>
    Object.entries(policy.document.policy[section]).flatMap(([key, entry]) => {
      const url = entryUrl(key, policy.baseUrl) as string;
      const rule = isRemote(url) ? policy.ruleFor(url) : undefined;
      if (!rule || rule.deny) return [];
      return lintEntry(policy, { key, section, entry }, url, rule).map((finding) => ({
        ...finding,
        path: ["policy", section, key, ...finding.path],
      }));
    }),
  );
}

function lintEntry(policy: Policy, { key, entry }: Match, url: string, rule: Rule): PolicyFinding[] {
  // A resource may stand at a scope's own URL, and says nothing of the rest of it.
  const above = rule.matches.filter((match) => match.section === "scopes" && match.entry !== entry);
  const scopeFor = (name: CompartmentField): Match | undefined =>
    above.find((match) => match.entry[name] !== undefined);
  const inherited = {
    isolate: scopeFor("isolate")?.entry.isolate,
    sandbox: scopeFor("sandbox")?.entry.sandbox,
  };
  const held = { isolate: entry.isolate ?? inherited.isolate, sandbox: entry.sandbox ?? inherited.sandbox };
  const field = grantingFieldOf(held);
  const own = (entry.isolate || entry.sandbox) && grantingFieldOf(entry);
  const findings = COMPARTMENT_FIELDS.flatMap((name) => lintGrants(entry, name, field));
  for (const name of COMPARTMENT_FIELDS) {
    // To end `isolate` inside a sandbox gives a module no way out of that.
    if (entry[name] !== false || !inherited[name] || held.sandbox) continue;
    const effect = held.isolate ? "runs in the app's process" : "has every right";
    const message = `"${key}" ends the ${WORDS[name].noun} of "${scopeFor(name)?.key}", so it ${effect} when the app imports it. Take "${name}": false out, and grant it what it needs.`;
    findings.push(weak([name], message));
  }
  if (own && !policy.strict && requestsFreely(rule)) {
    const message = `"${key}" may import URLs that have no pin, so its code can send what it is given to their servers. Where that matters, set "integrity": false on their scopes, or use releases.`;
    findings.push({ level: "note", id: "open-imports", path: [own], message });
  }
  if (entry.isolate && held.sandbox) {
    const message = `"${key}" has "isolate", and runs in a sandbox. It gets only what both grant, and "isolate" locks the app down. Move the grants to "sandbox", and take "isolate" out.`;
    findings.push({ level: "note", id: "isolated-sandbox", path: ["isolate"], message });
  }
  if (rule.ssr && rule[field] && (entry.ssr || own)) {
    const message = `"${key}" has both "ssr" and "${field}". A client module cannot be ${CONFINED[field]}, so there it is denied and never rendered. Give the client modules an entry with no ${WORDS[field].noun}, or take "ssr" out.`;
    findings.push({
      level: "note",
      id: "isolated-ssr",
      path: [entry.ssr ? "ssr" : (own as string)],
      message,
    });
  }
  if (held[field]) {
    const map = entry.dependencies ?? (inherited[field] ? undefined : rule.dependencies);
    for (const [name, target] of hostKeysOf(policy, url, map))
      findings.push(
        ...lintHostKey(name, target, entry.dependencies ? ["dependencies", name] : [field], field),
      );
  }
  return findings;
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

/** The grants that `entry` has under `written`, for a module that runs as `field` says. */
function lintGrants(entry: PolicyEntry, written: CompartmentField, field: CompartmentField): PolicyFinding[] {
  const { globals, env, fetch } = grantsOf({ [written]: entry[written] });
  const canSend = fetch.length > 0 || globals.includes("fetch");
  return [
    ...globals.flatMap((name, index) => lintGlobal(name, [written, "globals", String(index)], field)),
    ...env.flatMap((name, index) =>
      canSend && looksSecret(name)
        ? weak(
            [written, "env", String(index)],
            `${name} looks secret, and the module may also fetch, so it can send that away. Take one of the two out, or make the request in the app.`,
          )
        : [],
    ),
  ];
}

function lintGlobal(name: string, path: string[], field: CompartmentField): PolicyFinding[] {
  const words = WORDS[field];
  const idle = (message: string): PolicyFinding[] => [{ level: "warning", id: "idle-grant", path, message }];
  if (OWN_GLOBALS.includes(name))
    return idle(`Granting "${name}" has no effect: ${words.module} has its own. Take it out.`);
  if (isCheckedGlobal(name) || STANDARD_GLOBALS.has(name)) return [];
  const isReal = FIXES.has(name) || Object.hasOwn(globalThis, name);
  const alike = [...CHECKED_GLOBALS, ...STANDARD_GLOBALS, ...FIXES.keys()].filter(
    (known) => !isReal && distance(name.toLowerCase(), known.toLowerCase()) <= MOST_TYPOS,
  );
  if (alike.length > 0) return idle(`Node has no global "${name}".${didYouMean(name, alike)}`);
  const fix = FIXES.get(name) ?? "Take it out, and pass the module a function that does only what it needs.";
  return [weak(path, `"${name}" is handed over as ${words.own}, which ${words.undoes}. ${fix}`)];
}

function lintHostKey(key: string, target: Target, path: string[], field: CompartmentField): PolicyFinding[] {
  const words = WORDS[field];
  const isBelowBuiltin = key.endsWith("/") && isBuiltin(key.slice(0, -1));
  if (field === "sandbox" && !isLoadableInSandbox(target) && !isBelowBuiltin) {
    const message = `"${key}" is a package or a local file, which a sandbox cannot load, so an import of it is denied. Bundle it into the module, and take it out.`;
    return [{ level: "note", id: "sandbox-import", path, message }];
  }
  const undoes = (what: string, fix: string): PolicyFinding[] => [
    weak(path, `"${key}" gives ${words.module} ${what}, which ${words.undoes}. ${fix}`),
  ];
  const instead = "Take it out, and pass the module a function that does only what it needs.";
  if (target.kind === "local") return undoes("local code, with the app's rights", instead);
  if (key.endsWith("/"))
    return undoes(
      `all that lies below ${isBelowBuiltin ? "a built-in" : "it"}, with ${words.rights}`,
      "Name each module that it needs.",
    );
  if (target.kind === "builtin")
    return CHECKED_BUILTINS.includes(target.url) ? [] : undoes(`${words.own} ${target.url}`, instead);
  if (target.kind === "package" && target.name === "extmod")
    return undoes("extmod's API, and so a way to load code outside its compartment", instead);
  const message = `"${key}" is an installed package, and runs with the app's rights when an isolated module calls it.`;
  return [{ level: "note", id: "host-package", path, message }];
}
