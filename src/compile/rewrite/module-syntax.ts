// What keeps a module's code from being the body of a function.

import type { AnyNode, ExportDefaultDeclaration, Program } from "acorn";
import { skipTrivia } from "../directives.js";
import { nodesOf } from "../syntax.js";
import type { Edits } from "./edits.js";

/** A start for names that none of `codes` has. */
export function freePrefix(codes: string[]): string {
  let prefix = "$ext";
  for (const code of codes)
    for (const [taken] of code.matchAll(/\$ext_*/g)) if (taken.length >= prefix.length) prefix = `${taken}_`;
  return prefix;
}

export function hasTopLevelAwait(code: string, tree: Program): boolean {
  return code.includes("await") && [...nodesOf(tree, isFunction)].some(waits);
}

function isFunction({ type }: AnyNode): boolean {
  return (
    type === "FunctionDeclaration" || type === "FunctionExpression" || type === "ArrowFunctionExpression"
  );
}

function waits(node: AnyNode): boolean {
  return (
    node.type === "AwaitExpression" ||
    (node.type === "ForOfStatement" && node.await) ||
    (node.type === "VariableDeclaration" && node.kind === "await using")
  );
}

/** Gives the code that names an anonymous default function, which must stay hoisted. */
export function dropModuleSyntax(edits: Edits, code: string, { body }: Program, defaultName: string): string {
  let naming = "";
  if (code.startsWith("#!")) edits.replace({ start: 0, end: 2 }, "//");
  for (const node of body) {
    if (node.type === "ExportDefaultDeclaration") naming = declareDefault(edits, code, node, defaultName);
    else if (node.type === "ExportNamedDeclaration" && node.declaration)
      edits.replace({ start: node.start, end: node.start + "export".length }, ";     ");
    else if (/^(?:Import|Export)/.test(node.type)) edits.replace(node, ";");
  }
  return naming;
}

function declareDefault(edits: Edits, code: string, node: ExportDefaultDeclaration, name: string): string {
  const { declaration, start, end } = node;
  const after = (offset: number, word: string): number => skipTrivia(code, offset) + word.length;
  const keywords = { start, end: after(after(start, "export"), "default") };
  const isDeclaration = declaration.type === "FunctionDeclaration" || declaration.type === "ClassDeclaration";
  if (isDeclaration && (declaration.id || declaration.type === "FunctionDeclaration")) {
    edits.replace(keywords, ";".padEnd("export default".length));
    if (declaration.id || declaration.type !== "FunctionDeclaration") return "";
    const words = [declaration.async ? "async" : "", "function", declaration.generator ? "*" : ""];
    edits.insert(words.reduce(after, declaration.start), ` ${name}`);
    return `({}).constructor.defineProperty(${name},"name",{value:"default"});`;
  }
  // A property gives an anonymous function its name.
  const [before, behind] = /Function|Class/.test(declaration.type) ? ["{default:", "}.default"] : ["", ""];
  edits.replace(keywords, `;const ${name}=${before}`);
  edits.insert(end > declaration.end && code[end - 1] === ";" ? end - 1 : end, `${behind};`);
  return "";
}
