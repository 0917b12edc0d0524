import { redactUrl } from "../../common/messages/redact.js";
import type { Target } from "../../core/policy/specifiers.js";
import { literalImportsOf } from "../pin/entries.js";
import type { OldModule } from "./old-modules.js";
import { type Change, isSameContent, type Update } from "./plan.js";

/** Something that the code reaches for now, and did not before. */
export interface Reach {
  kind: "built-in" | "package" | "origin" | "local" | "computed import()" | "unreadable code";
  name: string;
  by: string;
}

const originOf = (url: string): string => new URL(url).origin;

function reachOf(target: Target): Omit<Reach, "by"> {
  if (target.kind === "remote") return { kind: "origin", name: originOf(target.url) };
  if (target.kind === "package") return { kind: "package", name: target.name };
  return { kind: target.kind === "builtin" ? "built-in" : "local", name: target.url.slice(0, 200) };
}

/** These need no import, so no rule stops them. It finds the plain spelling only. */
function builtinCallsIn(text: string): Set<string> {
  const calls = text.matchAll(/\bgetBuiltinModule\b(?:\s*\(\s*["'`](?:node:)?([\w/]+)["'`]\s*\))?/g);
  return new Set([...calls].map(([, name]) => (name ? `node:${name}` : "any, through getBuiltinModule")));
}

function namesReachedBy({ imports, text = "" }: OldModule): string[] {
  return [...[...imports.values()].map((target) => reachOf(target).name), ...builtinCallsIn(text)];
}

/** What a module reaches for beyond `had`, which is added to that. */
function newReach(change: Change, had: Set<string>): Reach[] {
  const { module, url, before } = change;
  const { text, scan, syntaxError, computesImports } = module.program;
  const isNewCode = !isSameContent(change);
  const reach = [
    reachOf({ kind: "remote", url }),
    ...literalImportsOf(module).map((specifier) => reachOf(module.importer.targetOf(specifier))),
    ...[...builtinCallsIn(isNewCode ? text : "")].map((name) => ({ kind: "built-in" as const, name })),
  ].filter(({ name }) => !had.has(name) && had.add(name));
  if (isNewCode && computesImports && !before?.computes)
    reach.push({ kind: "computed import()", name: "anything that its rule allows" });
  if (isNewCode && (!scan || syntaxError !== undefined))
    reach.push({ kind: "unreadable code", name: "its imports are not known" });
  return reach.map((found) => ({ ...found, by: redactUrl(url) }));
}

/** What each changed module did not reach for before, and each origin that a redirect newly leads to. */
export function updateReach({ changes, redirects }: Update): Reach[] {
  const movedOrigins = redirects.flatMap(({ url, before, after }): Reach[] => {
    const name = after === undefined ? undefined : originOf(after);
    return name && ![url, before ?? url].some((known) => originOf(known) === name)
      ? [{ kind: "origin", name, by: redactUrl(url) }]
      : [];
  });
  const had = ({ url, before }: Change): Set<string> =>
    new Set([originOf(url), ...(before ? namesReachedBy(before) : [])]);
  return [...changes.flatMap((change) => newReach(change, had(change))), ...movedOrigins];
}

/** What no module of the old graph reached for. Each is named once, with the first module that does. */
export function graphReach(oldGraph: OldModule[], newGraph: Change[]): Reach[] {
  const had = new Set(oldGraph.flatMap((module) => [originOf(module.url), ...namesReachedBy(module)]));
  return newGraph.flatMap((change) => newReach(change, had));
}
