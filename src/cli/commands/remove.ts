import { count, nameSome } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { PolicyDocument } from "../../core/policy/document.js";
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

/** Takes out each name and alias for one of `named`, and each prefix that leads only to pins that go. */
function dropNames(document: PolicyDocument, named: Set<string>, dropped: string[], kept: string[]): void {
  const goes = (target: string | null): boolean => {
    if (target === null || !looksRemote(target)) return false;
    const isBelow = (url: string): boolean => url.startsWith(lookupKey(target));
    return (
      named.has(lookupKey(target)) || (target.endsWith("/") && dropped.some(isBelow) && !kept.some(isBelow))
    );
  };
  const { imports, importScopes = {}, aliases } = document;
  for (const names of [imports ?? {}, ...Object.values(importScopes)])
    for (const [name, target] of Object.entries(names)) if (goes(target)) delete names[name];
  for (const [name, target] of Object.entries(aliases))
    if (named.has(lookupKey(target))) delete aliases[name];
  if (imports && Object.keys(imports).length === 0) delete document.imports;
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
    const needed = dependencies.reachedFrom([...dependencies.direct].filter((url) => !named.has(url)));
    const reached = dependencies.reachedFrom(named);
    const pins = remotePins(policy);
    const dropped = pins.filter((url) => reached.has(url) && !needed.has(url));
    const kept = pins.filter((url) => !reached.has(url) || needed.has(url));
    const context = new StagedContext(original);
    const endsVendoring = kept.length === 0 && !policy.strict && policy.document.vendor === DEFAULT_FOLDER;
    context.edit((document) => {
      dropNames(document, named, dropped, kept);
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
        return `${redactUrl(url)} stays pinned, because ${nameSome(importers.map(redactUrl), 2)} imports it.`;
      });
    if (context.files.changed.length === 0) throw new Problem(`${staying.join("\n")} Remove that instead.`);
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
      { done: [`Removed ${what}.`, ...staying], reviewed: new Set(dropped), successors: new Map() },
      flags,
    );
  },
};
