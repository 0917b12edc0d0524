// What a CommonJS file requires and imports. This is no guard: a call that it misses is judged when it is made.

import type { AnyNode, CallExpression, Program } from "acorn";
import { parse as lexExports } from "cjs-module-lexer";
import type { ImportSite, Scan } from "../../core/program.js";
import { parse } from "../parse.js";
import { importAt, textOf } from "../respell.js";
import { scopesOf } from "../rewrite/scopes.js";

/** What lies in one of these may never run. */
const CONDITIONAL = /Function|^Class|^(?:If|Switch|For|ForIn|ForOf|While|DoWhile|Try|Labeled)Statement$/;

interface Place {
  node: AnyNode;
  isSure: boolean;
  isInTry: boolean;
  isInFunction: boolean;
}

/** The names that Node would find for an ES module to import. */
export function exportsOf(code: string): Pick<Scan, "exports" | "reexports"> {
  try {
    return lexExports(code);
  } catch {
    return { exports: [], reexports: [] };
  }
}

/** Undefined when the code cannot be parsed. Each `import()` is listed where it stands, and each `require` once. */
export function scanCommonJs(code: string): Scan | undefined {
  const { exports, reexports } = exportsOf(code);
  const scan: Scan = { imports: [], exports, reexports, hasModuleSyntax: false };
  if (!/(?<![.\w$])(?:module\.)?require\s*\(|\bimport\s*[(/]/.test(code)) return scan;
  let tree: Program;
  try {
    tree = parse(code, { sourceType: "script", allowReturnOutsideFunction: true, ranges: true });
  } catch {
    return undefined;
  }
  const places = placesIn(tree);
  const calls = requireCalls(tree, places);
  const returns = places.filter(({ node, isInFunction }) => node.type === "ReturnStatement" && !isInFunction);
  const firstReturn = returns[0]?.node.start ?? code.length;

  const required = new Map<string | undefined, ImportSite>();
  for (const place of places) {
    const { node, isSure, isInTry } = place;
    const offset = node.start;
    const imported = node.type === "ImportExpression" ? importAt(node) : undefined;
    if (imported)
      scan.imports.push({ specifier: imported.specifier, type: imported.type, dynamic: true, offset });
    const certainty = calls.get(node);
    if (!certainty) continue;
    const specifier = textOf((node as CallExpression).arguments[0]);
    const dynamic = !isSure || offset > firstReturn || specifier === undefined;
    const site: ImportSite = { specifier, type: undefined, dynamic, offset, isRequire: true };
    if (isInTry) site.isOptional = true;
    if (certainty === "likely") site.isGuess = true;
    const known = required.get(specifier);
    if (!known || weightOf(site) > weightOf(known)) required.set(specifier, site);
  }
  // An importer needs the names of what this module passes on before any code runs.
  const passedOn = reexports.flatMap((specifier) => {
    const site = required.get(specifier);
    return site?.dynamic ? [{ ...site, dynamic: false, isGuess: true }] : [];
  });
  return { ...scan, imports: [...scan.imports, ...required.values(), ...passedOn] };
}

const weightOf = ({ dynamic, isOptional, isGuess }: ImportSite): number =>
  isGuess ? 0 : isOptional ? 1 : dynamic ? 2 : 3;

/** The nodes that load something or return, in order, each with whether it is sure to run. */
function placesIn(tree: Program): Place[] {
  const places: Place[] = [];
  const waiting: Place[] = [{ node: tree, isSure: true, isInTry: false, isInFunction: false }];
  for (let place = waiting.pop(); place; place = waiting.pop()) {
    const { node } = place;
    if (["CallExpression", "ImportExpression", "ReturnStatement"].includes(node.type)) places.push(place);
    const isFunction = node.type.includes("Function");
    const isSure = place.isSure && !CONDITIONAL.test(node.type);
    for (const [key, value] of Object.entries(node)) {
      for (const child of Array.isArray(value) ? value : [value]) {
        if (typeof child?.type !== "string") continue;
        waiting.push({
          node: child,
          isSure: isSure && !isSkippable(node, key),
          isInTry: place.isInTry || (node.type === "TryStatement" && key === "block" && !!node.handler),
          isInFunction: place.isInFunction || isFunction,
        });
      }
    }
  }
  return places.sort((a, b) => a.node.start - b.node.start);
}

function isSkippable(node: AnyNode, key: string): boolean {
  if (node.type === "ConditionalExpression") return key !== "test";
  if (node.type === "AssignmentExpression") return key === "right" && node.operator !== "=";
  return (
    node.type === "ChainExpression" || (key === "right" && /^(?:Logical|AssignmentPattern)/.test(node.type))
  );
}

/**
 * The calls of the module's own `require`. A bundle has functions of that name for the files inside it. But where
 * the real one is handed on, as TypeScript's UMD wrapper does, such a function is likely to be the real one.
 */
function requireCalls(tree: Program, places: Place[]): Map<AnyNode, "sure" | "likely"> {
  const free = new Set<unknown>();
  for (const { references } of scopesOf({ ...tree, sourceType: "module" }))
    for (const { identifier, resolved } of references) if (!resolved) free.add(identifier);
  const is = (node: AnyNode, name: string): boolean => node.type === "Identifier" && node.name === name;
  const all = places.flatMap(({ node }) => (node.type === "CallExpression" ? [node] : []));
  const isHandedOn = all.some((call) => call.arguments.some((each) => is(each, "require") && free.has(each)));
  const calls = new Map<AnyNode, "sure" | "likely">();
  for (const call of all) {
    const { callee } = call;
    const isOfModule =
      callee.type === "MemberExpression" && is(callee.object, "module") && is(callee.property, "require");
    if (isOfModule ? free.has(callee.object) : is(callee, "require") && free.has(callee))
      calls.set(call, "sure");
    else if (isHandedOn && is(callee, "require") && textOf(call.arguments[0])) calls.set(call, "likely");
  }
  return calls;
}
