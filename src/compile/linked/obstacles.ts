import type { AnyNode } from "acorn";
import { hasTopLevelAwait } from "../rewrite/module-syntax.js";
import type { Analysis } from "../rewrite/references.js";
import { nodesOf } from "../syntax.js";

/** Why a graph would behave differently once prelinked. `flaw` follows the module's URL in a sentence. */
export class Obstacle extends Error {
  readonly url: string;

  constructor(url: string, flaw: string) {
    super(flaw);
    this.url = url;
  }
}

/** Node gives a remote module the first, and nothing under the other. */
const PLAIN_META = ["url", "env"];

function isPlainMeta(node: AnyNode): boolean {
  if (node.type !== "MemberExpression" || node.computed || node.object.type !== "MetaProperty") return false;
  return node.property.type === "Identifier" && PLAIN_META.includes(node.property.name);
}

function flawOfNode(node: AnyNode): string | undefined {
  if (node.type === "MetaProperty" && node.meta.name === "import")
    return "uses more of import.meta than its url";
  // Each of these is judged by the URL of the code that asks, and all of a prelinked graph has one URL.
  const text =
    node.type === "Literal" ? node.value : node.type === "TemplateElement" ? node.value.cooked : "";
  if (node.type === "ImportExpression" || /\bimport\s*\(/.test(String(text))) return "has an import()";
  if (node.type === "Identifier" && node.name === "Worker") return "may start a worker";
  return "attributes" in node && node.attributes.length > 0 ? "has an import with attributes" : undefined;
}

/** What a module does by itself that a function in a prelinked graph cannot. */
export function flawOfModule(code: string, { tree, references }: Analysis): string | undefined {
  if (hasTopLevelAwait(code, tree)) return "has a top-level await";
  for (const node of nodesOf(tree, isPlainMeta)) {
    const flaw = flawOfNode(node);
    if (flaw) return flaw;
  }
  for (const { node, origin, isWrite, isConstant } of references) {
    // V8 has other errors for this in a module than in a function.
    if (isWrite && isConstant) return `assigns to "${node.name}", which is constant`;
    if (origin === "global" && (node.name === "eval" || node.name === "arguments"))
      return `uses ${node.name}`;
  }
  return undefined;
}
