// Code that was written for Deno or Bun alone.

import type { AnyNode, Program } from "acorn";
import { parse } from "./parse.js";
import { scopesOf } from "./rewrite/scopes.js";
import { anyWithin, nodesOf } from "./syntax.js";

const RUNTIMES = ["Deno", "Bun"];
/** Each costs a pass over the guards, and a server chooses how many there are. */
const MOST_READS = 200;

export interface RuntimeUse {
  runtime: string;
  /** Such as `Deno.build`. */
  text: string;
  offset: number;
}

/** The first use of each other runtime's global that nothing guards. */
export function unguardedRuntimeUses(code: string, isScript: boolean): RuntimeUse[] {
  const named = RUNTIMES.filter((runtime) => new RegExp(`\\b${runtime}\\b`).test(code));
  const tree = named.length > 0 ? treeOf(code, isScript) : undefined;
  if (!tree) return [];
  const nodes = [...nodesOf(tree)].sort((a, b) => a.start - b.start);
  const references = scopesOf({ ...tree, sourceType: "module" }).flatMap((scope) => scope.references);
  const free = new Set<unknown>(
    references.flatMap(({ identifier, resolved }) => (resolved ? [] : identifier)),
  );
  const caught = nodes.flatMap((node) => (node.type === "TryStatement" && node.handler ? [node.block] : []));
  const conditional = nodes.flatMap(conditionalPartsOf);
  return named.flatMap((runtime) => {
    const isTested = new RegExp(
      `\\btypeof\\s*\\(?\\s*${runtime}\\b(?!\\.)|\\.\\s*${runtime}\\b|["']${runtime}["']|\\bis_?${runtime}`,
      "i",
    );
    // Only a module that asks where it runs can have meant a condition as a guard.
    const guarded = isTested.test(code) ? [...caught, ...conditional] : caught;
    const reads = nodes.filter((node) => {
      const read = objectReadBy(node);
      return read?.type === "Identifier" && read.name === runtime && free.has(read);
    });
    const use = reads.slice(0, MOST_READS).find((node) => !anyWithin([node], guarded));
    if (!use) return [];
    const text = use.type === "MemberExpression" && !use.computed ? code.slice(use.start, use.end) : runtime;
    return [{ runtime, text: text.replace(/\s+/g, "").slice(0, 80), offset: use.start }];
  });
}

function treeOf(code: string, isScript: boolean): Program | undefined {
  try {
    const asScript = { sourceType: "script", allowReturnOutsideFunction: true } as const;
    return parse(code, { ranges: true, ...(isScript && asScript) });
  } catch {
    return undefined;
  }
}

function objectReadBy(node: AnyNode): AnyNode | null | undefined {
  if (node.type === "MemberExpression") return node.object;
  return node.type === "VariableDeclarator" && node.id.type === "ObjectPattern" ? node.init : undefined;
}

function conditionalPartsOf(node: AnyNode): AnyNode[] {
  if (node.type === "IfStatement" || node.type === "ConditionalExpression")
    return node.alternate ? [node.consequent, node.alternate] : [node.consequent];
  if (node.type === "LogicalExpression") return [node.right];
  if (node.type === "SwitchCase") return [node];
  if (node.type !== "BlockStatement" && node.type !== "Program") return [];
  const statements: AnyNode[] = node.body;
  const exit = statements.findIndex((each) => each.type === "IfStatement" && leaves(each.consequent));
  return exit < 0 ? [] : statements.slice(exit + 1);
}

function leaves(node: AnyNode | undefined): boolean {
  if (node?.type === "BlockStatement") return leaves(node.body.at(-1));
  return node?.type === "ReturnStatement" || node?.type === "ThrowStatement";
}
