// What only a whole parse can tell. It is asked after a denial, so no start pays for it.

import { type AnyNode, parse } from "acorn";

/** The tree of a larger module would take more memory than the answer is worth. */
const LARGEST_PARSED = 2 * 1024 * 1024;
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
    return parse(code, { ecmaVersion: "latest", sourceType: "module" });
  } catch (error) {
    return error instanceof SyntaxError ? error : undefined;
  }
}

export function syntaxErrorOf(code: string): string | undefined {
  const tree = treeOf(code);
  return tree instanceof SyntaxError ? tree.message : undefined;
}

function* nodesOf(root: AnyNode): Generator<AnyNode> {
  const waiting: unknown[] = [root];
  while (waiting.length > 0) {
    const value = waiting.pop();
    if (typeof value !== "object" || value === null) continue;
    if ("type" in value) yield value as AnyNode;
    for (const child of Object.values(value)) waiting.push(child);
  }
}

function handlesRejections(node: AnyNode): boolean {
  if (node.type !== "CallExpression" || node.callee.type !== "MemberExpression")
    return node.type === "CatchClause";
  const { property } = node.callee;
  const name = property.type === "Identifier" ? property.name : "";
  return ["catch", "allSettled", "any"].includes(name) || (name === "then" && node.arguments.length > 1);
}

/** The expressions whose values a node gives to other code as they are. */
function handedOnBy(node: AnyNode): (AnyNode | null | undefined)[] {
  if (node.type === "ArrowFunctionExpression") return [node.body];
  if (node.type === "ReturnStatement") return [node.argument];
  if (node.type === "ExportDefaultDeclaration") return [node.declaration as AnyNode];
  if (node.type !== "ExportNamedDeclaration" || node.declaration?.type !== "VariableDeclaration") return [];
  return node.declaration.declarations.map(({ id, init }) => (id.type === "Identifier" ? init : undefined));
}

export function mannersOf(code: string): Manners {
  const tree = treeOf(code);
  if (!tree || tree instanceof SyntaxError)
    return { namesExtmodError: code.includes(ERROR_NAME), handlesRejections: true, usesImports: true };
  const manners = { namesExtmodError: false, handlesRejections: false, usesImports: false };
  const handedOn = new Set<unknown>();
  for (const node of nodesOf(tree)) {
    const isWord = node.type === "Identifier" || node.type === "Literal" || node.type === "TemplateElement";
    manners.namesExtmodError ||= isWord && code.slice(node.start, node.end).includes(ERROR_NAME);
    manners.handlesRejections ||= handlesRejections(node);
    manners.usesImports ||= node.type === "ImportExpression" && !handedOn.has(node);
    for (const value of handedOnBy(node))
      handedOn.add(value?.type === "AwaitExpression" ? value.argument : value);
  }
  return manners;
}
