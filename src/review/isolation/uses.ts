// What a module's code does with a value, as far as its syntax tells.

import type { AnyNode, Identifier } from "acorn";
import { analyseModule } from "../../compile/rewrite/references.js";

/** `at` is the expression or the pattern that holds what was read. */
export type Use =
  | { how: "member"; name: string; at: AnyNode }
  | { how: "call" | "new"; first: AnyNode | undefined }
  | { how: "test" | "escape" };

const isNode = (value: unknown): value is AnyNode => typeof (value as AnyNode | null)?.type === "string";

function keyOf(key: AnyNode, computed: boolean): string | undefined {
  if (key.type === "Identifier") return computed ? undefined : key.name;
  if (key.type === "TemplateLiteral" && key.expressions.length === 0)
    return key.quasis[0]?.value.cooked ?? undefined;
  return key.type === "Literal" ? String(key.value) : undefined;
}

export class Uses {
  /** The names that the module does not declare. */
  readonly free: Identifier[] = [];
  /** Each `a.name`, whatever `a` is. */
  readonly members: { name: string; at: AnyNode }[] = [];
  readonly #parents = new Map<AnyNode, AnyNode>();
  readonly #topLevel = new Map<string, Set<AnyNode>>();
  readonly #values = new Map<string, AnyNode>();

  /** Throws a `SyntaxError`. */
  constructor(code: string) {
    const { tree, references } = analyseModule(code);
    for (const { node, origin, isWrite } of references) {
      if (origin === "global" && !isWrite) this.free.push(node);
      if (origin === "module")
        this.#topLevel.set(node.name, (this.#topLevel.get(node.name) ?? new Set<AnyNode>()).add(node));
    }
    const nodes: AnyNode[] = [tree];
    for (const node of nodes) {
      for (const child of Object.values(node).flat().filter(isNode)) {
        this.#parents.set(child, node);
        nodes.push(child);
      }
      const name = node.type === "MemberExpression" && keyOf(node.property, node.computed);
      if (name) this.members.push({ name, at: node });
      if (node.type === "VariableDeclarator" && node.init && this.#isTopLevel(node.id))
        this.#values.set(node.id.name, node.init);
    }
  }

  /** It is the operand of `typeof`, or is assigned to, so it need not exist. */
  isUnread(node: AnyNode): boolean {
    const parent = this.#parents.get(node);
    if (parent?.type === "ChainExpression") return this.isUnread(parent);
    if (parent?.type === "UnaryExpression") return parent.operator === "typeof";
    return parent?.type === "AssignmentExpression" && parent.operator === "=" && parent.left === node;
  }

  /** Follows the value through `||`, `?:`, patterns, and variables at the top of the module. */
  of(node: AnyNode, followed = new Set<string>()): Use[] {
    const parent = this.#parents.get(node);
    if (node.type === "ObjectPattern" || node.type === "AssignmentPattern" || this.#isBinding(node))
      return this.#ofPattern(node, followed);
    switch (parent?.type) {
      case "ChainExpression":
        return this.of(parent, followed);
      case "LogicalExpression":
        return parent.operator === "&&" && parent.left === node
          ? [{ how: "test" }]
          : this.of(parent, followed);
      case "ConditionalExpression":
        return parent.test === node ? [{ how: "test" }] : this.of(parent, followed);
      case "UnaryExpression":
      case "BinaryExpression":
      case "IfStatement":
        return [{ how: "test" }];
      case "MemberExpression": {
        const name = parent.object === node ? keyOf(parent.property, parent.computed) : undefined;
        return [name === undefined ? { how: "escape" } : { how: "member", name, at: parent }];
      }
      case "CallExpression":
      case "NewExpression":
        if (parent.callee !== node) return [{ how: "escape" }];
        return [{ how: parent.type === "NewExpression" ? "new" : "call", first: parent.arguments[0] }];
      case "VariableDeclarator":
        return this.#ofPattern(parent.id, followed);
      default:
        return [{ how: "escape" }];
    }
  }

  /** The text that a string expression is sure to start with, and whether that is all of it. */
  startOf(node: AnyNode | undefined, depth = 0): { text: string; isWhole: boolean } {
    if (node?.type === "Literal" && typeof node.value === "string")
      return { text: node.value, isWhole: true };
    if (this.#isTopLevel(node) && depth < 5) return this.startOf(this.#values.get(node.name), depth + 1);
    const parts =
      node?.type === "TemplateLiteral"
        ? node.quasis.flatMap(({ value }, index) => [value.cooked ?? "", node.expressions[index] ?? ""])
        : node?.type === "BinaryExpression" && node.operator === "+"
          ? [node.left, node.right]
          : [];
    let text = "";
    for (const part of parts) {
      const start = typeof part === "string" ? { text: part, isWhole: true } : this.startOf(part, depth);
      text += start.text;
      if (!start.isWhole || text.length > 2000) return { text, isWhole: false };
    }
    return { text, isWhole: parts.length > 0 };
  }

  #isTopLevel(node: AnyNode | undefined): node is Identifier {
    return node?.type === "Identifier" && this.#topLevel.get(node.name)?.has(node) === true;
  }

  #isBinding(node: AnyNode): boolean {
    const parent = this.#parents.get(node);
    if (parent?.type === "VariableDeclarator") return parent.id === node;
    return (
      parent?.type === "Property" &&
      parent.value === node &&
      this.#parents.get(parent)?.type === "ObjectPattern"
    );
  }

  #ofPattern(pattern: AnyNode, followed: Set<string>): Use[] {
    if (pattern.type === "AssignmentPattern") return this.#ofPattern(pattern.left, followed);
    if (pattern.type === "ObjectPattern")
      return pattern.properties.map((property): Use => {
        const name = property.type === "Property" ? keyOf(property.key, property.computed) : undefined;
        return name !== undefined && property.type === "Property"
          ? { how: "member", name, at: property.value }
          : { how: "escape" };
      });
    if (!this.#isTopLevel(pattern)) return [{ how: "escape" }];
    if (followed.has(pattern.name)) return [];
    followed.add(pattern.name);
    const reads = [...(this.#topLevel.get(pattern.name) ?? [])].filter((node) => node !== pattern);
    const uses = reads.flatMap((node) => this.of(node, followed));
    return this.#isExported(pattern) ? [...uses, { how: "escape" }] : uses;
  }

  #isExported(pattern: AnyNode): boolean {
    let node: AnyNode | undefined = pattern;
    while (node && node.type !== "VariableDeclaration") node = this.#parents.get(node);
    return node !== undefined && this.#parents.get(node)?.type === "ExportNamedDeclaration";
  }
}
