import { createTwoFilesPatch } from "diff";
import { redactUrl } from "../../common/messages/redact.js";
import type { Target } from "../../policy/specifiers.js";
import { needsCharset } from "../../source/reading.js";
import { literalImportsOf } from "../pin/entries.js";
import type { Change, Update } from "./plan.js";

/** Something that the code reaches for now, and did not before. */
export interface Reach {
  kind: "built-in" | "package" | "origin" | "local" | "computed import()" | "unreadable code";
  name: string;
  by: string;
}

export interface UpdateReport {
  reach: Reach[];
  changed: { url: string; before: string; after: string; diff: string }[];
  added: { url: string; after: string; diff: string }[];
  removed: string[];
  redirects: Update["redirects"];
}

const DIFF_TIMEOUT_MS = 5000;

function reachOf(target: Target): Omit<Reach, "by"> {
  if (target.kind === "remote") return { kind: "origin", name: new URL(target.url).origin };
  if (target.kind === "package") return { kind: "package", name: target.name };
  return { kind: target.kind === "builtin" ? "built-in" : "local", name: target.url.slice(0, 200) };
}

/** These need no import, so no rule stops them. It finds the plain spelling only. */
function builtinCallsIn(text: string): Set<string> {
  const calls = text.matchAll(/\bgetBuiltinModule\b(?:\s*\(\s*["'`](?:node:)?([\w/]+)["'`]\s*\))?/g);
  return new Set([...calls].map(([, name]) => (name ? `node:${name}` : "any, through getBuiltinModule")));
}

function newReach({ module, url, before }: Change): Reach[] {
  const by = redactUrl(url);
  const had = new Set([
    new URL(url).origin,
    ...[...(before?.imports.values() ?? [])].map((target) => reachOf(target).name),
  ]);
  const reach = literalImportsOf(module)
    .map((specifier): Reach => ({ ...reachOf(module.importer.targetOf(specifier)), by }))
    .filter(({ name }) => !had.has(name) && had.add(name));
  const { text, scan, syntaxError } = module.program;
  const oldCalls = builtinCallsIn(before?.text ?? "");
  for (const name of builtinCallsIn(text))
    if (!oldCalls.has(name) && !had.has(name)) reach.push({ kind: "built-in", name, by });
  if (module.program.computesImports && !before?.computes)
    reach.push({ kind: "computed import()", name: "anything that its rule allows", by });
  if (!scan || syntaxError !== undefined)
    reach.push({ kind: "unreadable code", name: "its imports are not known", by });
  return reach;
}

function diffOf({ module, url, before }: Change): string {
  if (module.program.format === "wasm") return "(WebAssembly has no text to compare.)";
  if (module.program.format === "data" && needsCharset(module.content.bytes)) return "(This is not text.)";
  const options = { context: 3, timeout: DIFF_TIMEOUT_MS };
  const patch = createTwoFilesPatch(
    before ? redactUrl(before.url) : "/dev/null",
    redactUrl(url),
    before?.text ?? "",
    module.program.text,
    "",
    "",
    options,
  );
  if (patch === undefined) return "(The two versions differ too much to compare in time.)";
  const notice =
    before && before.text === undefined
      ? "(The old source is not in the store, so all of the new one is shown.)\n"
      : "";
  return (
    notice +
    patch
      .slice(patch.indexOf("--- "))
      .replace(/^((?:---|\+\+\+) \S+)\t$/gm, "$1")
      .trimEnd()
  );
}

export function reportOf({ changes, redirects, removed }: Update): UpdateReport {
  const shown = (change: Change): { url: string; after: string; diff: string } => ({
    url: redactUrl(change.url),
    after: change.module.content.digest,
    diff: diffOf(change),
  });
  const movedOrigins = redirects.flatMap(({ url, before, after }): Reach[] => {
    const name = after === undefined ? undefined : new URL(after).origin;
    return name && ![url, before ?? url].some((known) => new URL(known).origin === name)
      ? [{ kind: "origin", name, by: redactUrl(url) }]
      : [];
  });
  return {
    reach: [...changes.flatMap(newReach), ...movedOrigins],
    changed: changes
      .filter(({ isAdded }) => !isAdded)
      .map((change) => ({ ...shown(change), before: change.before?.integrity ?? "" })),
    added: changes.filter(({ isAdded }) => isAdded).map(shown),
    removed: removed.map(redactUrl),
    redirects: redirects.map(({ url, before, after }) => ({
      url: redactUrl(url),
      before: before && redactUrl(before),
      after: after && redactUrl(after),
    })),
  };
}
