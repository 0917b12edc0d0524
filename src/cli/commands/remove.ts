import { count, nameSome } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { type MapEntry, mapEntriesOf, pathOfEntry } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { Dependencies } from "../../review/dependencies/list.js";
import { dropSigning } from "../../review/dependencies/pin-signatures.js";
import { remotePins } from "../../review/pin/entries.js";
import { dropPins } from "../../review/pin/unpin.js";
import { emptyFolder } from "../../review/vendor/folder.js";
import { type CommandSpec, NETWORK_OPTIONS } from "../define.js";
import { logWarnings, print } from "../output.js";
import { StagedContext } from "../staged-context.js";
import { finishChange, STEP_FLAGS, type StepFlags } from "./last-steps.js";
import { selectPins } from "./select.js";
import { DEFAULT_FOLDER } from "./vendor.js";

/** The entries of the import map that go: those that a word names, or else all that lead only to `named`. */
function namesToDrop({ document }: Policy, words: string[], named: Set<string>, pins: string[]): MapEntry[] {
  const isWord = ({ scope, key }: MapEntry): boolean =>
    scope === undefined && words.some((word) => [word, `${word}/`].includes(key));
  const entries = mapEntriesOf(document).filter(({ target }) => target !== null && looksRemote(target));
  const namedByWord = new Set(entries.filter(isWord).map(({ target }) => target));
  return entries.filter((entry) => {
    const target = lookupKey(entry.target as string);
    const below = target.endsWith("/") ? pins.filter((url) => url.startsWith(target)) : [target];
    return (
      isWord(entry) ||
      (!namedByWord.has(entry.target) && below.length > 0 && below.every((url) => named.has(url)))
    );
  });
}

/** Whether one of the pins at `urls` imports through this entry. */
function isUsedBy(policy: Policy, urls: string[], { scope, key }: MapEntry): boolean {
  return urls.some((url) =>
    Object.keys(policy.ownMapOf(url) ?? {}).some((specifier) => {
      const entry = policy.importMap.find(specifier, url)?.entry;
      return entry?.key === key && entry.scope === scope;
    }),
  );
}

function dropNames(document: PolicyDocument, entries: MapEntry[], named: Set<string>): void {
  const { imports, importScopes, aliases } = document;
  for (const { scope, key } of entries) delete (scope === undefined ? imports : importScopes?.[scope])?.[key];
  for (const [name, target] of Object.entries(aliases))
    if (named.has(lookupKey(target))) delete aliases[name];
  if (entries.length > 0 && Object.keys(imports ?? {}).length === 0) delete document.imports;
}

export const remove: CommandSpec<StepFlags> = {
  usage: "remove <url|name...>",
  summary:
    "Undo add: drop a dependency's name, its pins and its vendored files, and sign the rest. A pin that something else still imports is kept.",
  flags: STEP_FLAGS,
  shared: NETWORK_OPTIONS,
  examples: ["remove ms", "remove https://esm.sh/ms@2.1.3"],
  async action(original, words, flags) {
    const { setup, policy, log } = original;
    const dependencies = await Dependencies.read(setup, policy);
    const named = new Set(words.flatMap((word) => selectPins(original, dependencies, word)));
    const pins = remotePins(policy);
    const names = namesToDrop(policy, words, named, pins);
    const otherTargets = mapEntriesOf(policy.document)
      .filter((entry) => !names.some((name) => String(pathOfEntry(name)) === String(pathOfEntry(entry))))
      .flatMap(({ target }) => (target && looksRemote(target) ? lookupKey(target) : []));
    const needed = dependencies.reachedFrom([
      ...[...dependencies.direct].filter((url) => !named.has(url)),
      ...otherTargets,
    ]);
    const reached = dependencies.reachedFrom(named);
    const dropped = pins.filter((url) => reached.has(url) && !needed.has(url));
    const kept = pins.filter((url) => !reached.has(url) || needed.has(url));
    const context = new StagedContext(original);
    const endsVendoring = kept.length === 0 && !policy.strict && policy.document.vendor === DEFAULT_FOLDER;
    context.edit((document) => {
      dropNames(
        document,
        names.filter((entry) => !isUsedBy(policy, kept, entry)),
        named,
      );
      dropPins(document, policy, dropped, true);
      dropSigning(document, policy, dropped);
      if (endsVendoring) delete document.vendor;
    }, dropped);
    if (endsVendoring)
      emptyFolder(policy.resolvePath(DEFAULT_FOLDER), policy, context.files, policy.resolvePath("vendor"));

    const staying = [...named]
      .filter((url) => needed.has(url))
      .map((url) => {
        const importers = pins.filter((pin) => needed.has(pin) && dependencies.importsOf(pin).includes(url));
        const why =
          importers.length > 0
            ? `${nameSome(importers.map(redactUrl), 2)} imports it`
            : "the import map has another name for it";
        return `${redactUrl(url)} stays pinned, because ${why}.`;
      });
    if (context.files.changed.size === 0) throw new Problem(`${staying.join("\n")} Remove that instead.`);
    const gone = [...named].filter((url) => !needed.has(url));
    const scopeOf = (url: string): string | undefined => {
      const rule = context.policy.ruleFor(url);
      return rule && rule.integrity !== false && !policy.strict ? rule.matches[0]?.key : undefined;
    };
    logWarnings(log, [
      ...dependencies.imports
        .filter(({ url }) => gone.includes(url))
        .map(
          ({ file, line, url }) => `${file}:${line} still imports ${redactUrl(url)}. Take that import out.`,
        ),
      ...gone
        .filter(scopeOf)
        .map(
          (url) =>
            `${redactUrl(url)} can still load, now with no pin, because the scope ${scopeOf(url)} allows any content.`,
        ),
    ]);
    const what = `${nameSome([...named].map(redactUrl), 3)} (${count(dropped.length, "pin")})`;
    if (flags.dryRun) print(`This would remove ${what}.`, ...staying);
    return finishChange(
      context,
      {
        done: [`Removed ${what}.`, ...staying],
        reviewed: { urls: new Set(dropped), hasImportMap: false },
        successors: new Map(),
      },
      flags,
    );
  },
};
