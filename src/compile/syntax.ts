// What only a whole parse can tell. It is asked after a denial or by a command, so no start pays for it.

import type { AnyNode } from "acorn";
import { parse } from "./parse.js";

/** The tree of a larger module would take more memory than the answer is worth. */
export const LARGEST_PARSED = 2 * 1024 * 1024;
/** Node has these, or will, and the parser does not. */
const IMPORT_PHASE = /\bimport\s*\.?\s*(?:source|defer)\s*[\w$*(](?!rom\s*["'])/;
const ERROR_NAME = "EXTMOD_ERROR";

export interface Manners {
  namesExtmodError: boolean;
  handlesRejections: boolean;
  /** It uses the result of an `import()` itself, and does not only return or export it. */
  usesImports: boolean;
}

function treeOf(code: string): AnyNode | SyntaxError | undefined {
  if (code.length > LARGEST_PARSED || IMPORT_PHASE.test(code)) return undefined;
  try {
    return parse(code);
  } catch (error) {
    return error instanceof SyntaxError ? error : undefined;
  }
}

export function syntaxErrorOf(code: string): string | undefined {
  const tree = treeOf(code);
  return tree instanceof SyntaxError ? tree.message : undefined;
}

/** `skips` names the nodes that are passed over, with all that is in them. */
export function* nodesOf(root: AnyNode, skips?: (node: AnyNode) => boolean): Generator<AnyNode> {
  const waiting: unknown[] = [root];
  while (waiting.length > 0) {
    const value = waiting.pop();
    if (typeof value !== "object" || value === null || skips?.(value as AnyNode)) continue;
    if ("type" in value) yield value as AnyNode;
    for (const child of Object.values(value)) waiting.push(child);
  }
}

function waits(node: AnyNode): boolean {
  return (
    node.type === "AwaitExpression" ||
    node.type === "YieldExpression" ||
    (node.type === "ForOfStatement" && node.await)
  );
}

/** Whether a module has a top-level await. Where that cannot be told, it has none. */
export function waitsAtTop(code: string): boolean {
  const tree = code.includes("await") ? treeOf(code) : undefined;
  if (!tree || tree instanceof SyntaxError) return false;
  return [...nodesOf(tree, (node) => node.type?.includes("Function"))].some(waits);
}

/** A `try` that waits for nothing sees no rejection. */
function catchesWaiting(nodes: AnyNode[]): boolean {
  const blocks = nodes.flatMap((node) => (node.type === "TryStatement" && node.handler ? [node.block] : []));
  return anyWithin(nodes.filter(waits), blocks);
}

/** Whether one of `inner` is one of `outer`, or lies in one. It passes over each list once. */
export function anyWithin(inner: AnyNode[], outer: AnyNode[]): boolean {
  const byStart = (a: AnyNode, b: AnyNode): number => a.start - b.start;
  const containers = outer.toSorted(byStart);
  let next = 0;
  let reach = 0;
  return inner.toSorted(byStart).some(({ start, end }) => {
    for (let node = containers[next]; node && node.start <= start; node = containers[++next])
      reach = Math.max(reach, node.end);
    return end <= reach;
  });
}

function handlesRejections(node: AnyNode): boolean {
  if (node.type !== "CallExpression" || node.callee.type !== "MemberExpression") return false;
  const { property } = node.callee;
  const name = property.type === "Identifier" ? property.name : "";
  return ["catch", "allSettled", "any"].includes(name) || (name === "then" && node.arguments.length > 1);
}

/** The expressions whose values a node gives to other code as they are. */
function handedOnBy(node: AnyNode): (AnyNode | null | undefined)[] {
  if (node.type === "ArrowFunctionExpression") return [node.body];
  if (node.type === "ReturnStatement") return [node.argument];
  if (node.type === "ExportSpecifier") return [node.local, node.exported];
  if (node.type === "ExportDefaultDeclaration") return [node.declaration as AnyNode];
  return [];
}

const awaited = (node: AnyNode | null | undefined): unknown =>
  node?.type === "AwaitExpression" ? node.argument : node;

/** Whether the result of some `import()` is not only returned or exported, by itself or through a variable. */
function usesImports(nodes: AnyNode[]): boolean {
  const handedOn = new Set(nodes.flatMap(handedOnBy).map(awaited));
  const holders = new Set<string>();
  for (const node of nodes) {
    if (node.type !== "VariableDeclarator" || node.id.type !== "Identifier") continue;
    if ((awaited(node.init) as AnyNode | undefined)?.type !== "ImportExpression") continue;
    holders.add(node.id.name);
    handedOn.add(node.id).add(awaited(node.init));
  }
  const isResult = (node: AnyNode): boolean =>
    node.type === "ImportExpression" || (node.type === "Identifier" && holders.has(node.name));
  const results = nodes.filter(isResult);
  // A callback's result goes to the function that takes it, as in `retry(() => import(…))`.
  const passed = nodes.flatMap((node) =>
    node.type === "CallExpression" || node.type === "NewExpression" ? node.arguments : [],
  );
  return results.some((result) => !handedOn.has(result)) || anyWithin(results, passed);
}

export function mannersOf(code: string): Manners {
  const tree = treeOf(code);
  if (!tree || tree instanceof SyntaxError)
    return { namesExtmodError: code.includes(ERROR_NAME), handlesRejections: true, usesImports: true };
  const nodes = [...nodesOf(tree)];
  const namesError = ({ type, start, end }: AnyNode): boolean =>
    ["Identifier", "Literal", "TemplateElement"].includes(type) &&
    code.slice(start, end).includes(ERROR_NAME);
  return {
    namesExtmodError: nodes.some(namesError),
    handlesRejections: nodes.some(handlesRejections) || catchesWaiting(nodes),
    usesImports: usesImports(nodes),
  };
}

/** Those of `sites` that are code, and not in a comment or a string. Where that cannot be told, all of them. */
export function inCode<Site extends { offset: number }>(code: string, sites: Site[]): Site[] {
  const tree = sites.length > 0 ? treeOf(code) : undefined;
  if (!tree || tree instanceof SyntaxError) return sites;
  const starts = new Set([...nodesOf(tree)].map(({ start }) => start));
  return sites.filter(({ offset }) => starts.has(offset));
}

/** The patterns and tagged templates, whose own spelling a program can read. */
export function rawRangesOf(code: string): { start: number; end: number }[] {
  const tree = treeOf(code);
  if (!tree || tree instanceof SyntaxError) return [];
  return [...nodesOf(tree)].flatMap((node): AnyNode[] =>
    node.type === "TaggedTemplateExpression" ? node.quasi.quasis : "regex" in node ? [node] : [],
  );
}
