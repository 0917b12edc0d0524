import type { Program } from "acorn";
import { Referencer, ScopeManager } from "eslint-scope";

export type Scope = ScopeManager["scopes"][number];
type Declaration = Parameters<Referencer["VariableDeclaration"]>[0];
type Import = Parameters<Referencer["ImportDeclaration"]>[0];

const OPTIONS = {
  ecmaVersion: 2025,
  sourceType: "module",
  ignoreEval: true,
  fallback: "iteration",
  // The analyser passes over the second argument of an import(), and over nodes that are newer than it.
  childVisitorKeys: { ImportExpression: ["source", "options"] } as Record<string, string[]>,
} as const;

/**
 * eslint-scope searches all the variables of a statement before it adds one, which takes time with the square of
 * their number. So it is shown a statement for each name.
 */
class OneNameAtATime extends Referencer {
  override VariableDeclaration(node: Declaration): void {
    for (const declarator of node.declarations) {
      // The real value is visited once, below.
      const init = declarator.init && ({ type: "Literal", value: null } as const);
      this.visitPattern(declarator.id, { processRightHandNodes: true }, (id) =>
        super.VariableDeclaration({ ...node, declarations: [{ ...declarator, id, init }] }),
      );
      if (declarator.init) this.visit(declarator.init);
    }
  }

  override ImportDeclaration(node: Import): void {
    for (const specifier of node.specifiers) super.ImportDeclaration({ ...node, specifiers: [specifier] });
  }
}

/** Every scope of a module, whose tree has `ranges`. */
export function scopesOf(tree: Program): Scope[] {
  const manager = new ScopeManager(OPTIONS);
  new OneNameAtATime(OPTIONS, manager).visit(tree as never);
  return manager.scopes;
}
