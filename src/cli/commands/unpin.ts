import { fileURLToPath } from "node:url";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { isPin } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import type { Match } from "../../core/policy/rule.js";
import { parseSpecifier } from "../../core/policy/specifiers.js";
import { distinctViolations, rootAt } from "../../review/dry-run/dry-run.js";
import { reachableUrls } from "../../review/dry-run/reachable.js";
import { closureOf, listedImportsOf } from "../../review/pin/entries.js";
import { dropPins, keepBases, keepRedirectsIsolated } from "../../review/pin/unpin.js";
import { walkLocalFiles } from "../../review/project/files.js";
import { resolveLocal } from "../../review/project/resolve.js";
import type { Context } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logViolations, print, printJson, table } from "../output.js";
import { vendorAdvice } from "./pin.js";

function allPins(policy: Policy): string[] {
  return [...policy.resources].filter(([, { entry }]) => isPin(entry)).map(([url]) => url);
}

/** The pin at a URL, or else every pin below it. */
export function pinsNamedBy(context: Context, word: string): string[] {
  const pins = allPins(context.policy);
  const url = lookupKey(context.urlOf(word));
  const named = pins.includes(url) ? [url] : pins.filter((pin) => pin.startsWith(url.replace(/\/?$/, "/")));
  if (named.length === 0)
    throw new Problem(`The policy has no pin at or below ${redactUrl(word)}. "extmod ls" lists the pins.`);
  return named;
}

export const unpin: CommandSpec<{ all?: boolean }> = {
  usage: "unpin [url|file...]",
  summary: "Drop the pin of a module or a file, or every pin below a URL or a folder.",
  flags: [["--all", "drop every pin"]],
  examples: ["policy unpin https://cdn.example.com/ui/button.mjs"],
  action(context, words, { all }) {
    if ((words.length === 0) === !all) throw usageProblem("Name what to unpin, or pass --all.");
    const { policy } = context;
    const targetOf = (url: string): string[] =>
      policy.resourceAt(url)?.entry.redirect === undefined ? [] : (listedImportsOf(policy, url) ?? []);
    const named = new Set(all ? allPins(policy) : words.flatMap((word) => pinsNamedBy(context, word)));
    const behind = closureOf(named, targetOf);
    // A redirect's target goes with it, unless another redirect leads there too.
    const shared = closureOf(
      allPins(policy).filter((url) => !behind.has(url)),
      targetOf,
    );
    const urls = [...behind].filter(
      (url) => isPin(policy.resourceAt(url)?.entry) && (named.has(url) || !shared.has(url)),
    );
    const settings: string[] = [];
    context.edit((document) => {
      dropPins(document, policy, urls, false);
      keepBases(document, policy);
      keepRedirectsIsolated(document, policy, urls.filter(isRemote));
      for (const { key, entry } of urls.map((url) => policy.resourceAt(url) as Match))
        for (const field of ["format", "base"] as const)
          if (entry[field] !== document.policy.resources[key]?.[field])
            settings.push(`"${field}": "${entry[field]}" of ${key}`);
    });
    if (settings.length > 0)
      print(
        "These fields were dropped with their pins. Set any again that you wrote yourself:",
        ...table(
          settings.map((line) => [line]),
          "  ",
        ),
      );
    print(
      `Dropped ${count(urls.length, "pin")}. From now on, their scopes decide what loads there.`,
      ...vendorAdvice(policy, urls.length),
    );
    return true;
  },
};

/** The entry files of the packages that pinned remote modules list. */
function listedPackageFiles(policy: Policy, urls: Iterable<string>): string[] {
  return [...urls].flatMap((url) =>
    Object.keys(policy.ownMapOf(url) ?? {}).flatMap((specifier) => {
      const target = parseSpecifier(specifier, url);
      const file =
        target.kind === "package"
          ? resolveLocal(target.specifier, `${policy.baseUrl}package.json`, false)
          : undefined;
      return file ? [fileURLToPath(file)] : [];
    }),
  );
}

export const prune: CommandSpec<{ dryRun?: boolean; json?: boolean }> = {
  usage: "prune <file|url...>",
  summary: "List the pins that these entry files no longer reach, and drop them.",
  flags: [["--dry-run", "only list them"], JSON_FLAG],
  shared: NETWORK_OPTIONS,
  examples: ["policy prune app.mjs worker.mjs"],
  async action(context, words, { dryRun, json }) {
    const { setup, policy, log } = context;
    const { urls, files } = context.sortArguments(words);
    const pins = allPins(policy);
    // An installed package may import a URL too.
    const local = walkLocalFiles(files, policy, true);
    const { reached, violations } = await reachableUrls(setup, policy, [...urls.map(rootAt), ...local.roots]);
    if (violations.length > 0) {
      logViolations(log, "error", distinctViolations(violations));
      throw new Problem("extmod cannot tell which modules these files import, so no pin was dropped.");
    }
    for (const { file, line, message } of local.notes.filter((note) => !note.file.includes("node_modules"))) {
      log.warn(`${file}:${line}: ${message} Name what it loads too, or its pins are dropped.`);
    }
    const packages = pins.every(isRemote)
      ? []
      : walkLocalFiles(listedPackageFiles(policy, reached), policy, true).files;
    for (const { url } of [...local.files, ...packages]) reached.add(lookupKey(url));
    const unused = pins.filter(
      (url) =>
        !reached.has(url) && !policy.resourceAt(url)?.entry.deny && (isRemote(url) || files.length > 0),
    );
    const names = unused.map((url) => redactUrl(policy.resourceAt(url)?.key ?? url));
    if (json) printJson({ unused: names, dropped: !dryRun });
    else print(...names.map((name) => `- ${name}`));
    if (!dryRun) context.edit((document) => dropPins(document, policy, unused, true), unused);
    if (!json)
      print(
        `${dryRun ? "Would drop" : "Dropped"} ${count(unused.length, "pin")}, of ${pins.length}.`,
        ...vendorAdvice(policy, dryRun ? 0 : unused.length),
      );
    return true;
  },
};
