import type { AnyNode, Identifier, Program } from "acorn";
import { parse } from "../parse.js";
import { type Scope, scopesOf } from "./scopes.js";

/** One use of a name that is declared at the top of the module, or nowhere in it. */
export interface Reference {
  node: Identifier;
  origin: "import" | "module" | "global";
  /** It is assigned to, other than by its declaration. */
  isWrite: boolean;
  /** It is an import, or is declared with `const`. */
  isConstant: boolean;
  /** It may run after the module's own code has ended. */
  isInFunction: boolean;
  /** The innermost scope around it. */
  scope: Scope;
}

export interface Analysis {
  tree: Program;
  references: Reference[];
}

/** Parses a module, and finds what each name in it stands for. Throws a `SyntaxError`. */
export function analyseModule(code: string): Analysis {
  const tree = parse(code, { ranges: true });
  const references = new Map<AnyNode, Reference>();
  for (const scope of scopesOf(tree)) {
    for (const used of scope.references) {
      const { resolved, init } = used;
      if (resolved && resolved.scope.type !== "module") continue;
      const origin = !resolved ? "global" : resolved.defs[0]?.type === "ImportBinding" ? "import" : "module";
      const node = used.identifier as Identifier;
      const isInFunction = scope.variableScope.type !== "module";
      const isConstant = origin === "import" || Object(resolved?.defs[0]?.parent).kind === "const";
      references.set(node, {
        node,
        origin,
        isWrite: used.isWrite() && !init,
        isConstant,
        isInFunction,
        scope,
      });
    }
  }
  return { tree, references: [...references.values()] };
}
