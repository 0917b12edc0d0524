import { type AnyNode, type Identifier, type Program, parse } from "acorn";
import { analyze, type ScopeManager } from "eslint-scope";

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
}

export interface Analysis {
  tree: Program;
  references: Reference[];
  /** The names that are declared around a node. */
  namesAround(node: Identifier): string[];
}

type Scope = ScopeManager["scopes"][number];

/** Parses a module, and finds what each name in it stands for. Throws a `SyntaxError`. */
export function analyseModule(code: string): Analysis {
  const tree = parse(code, { ecmaVersion: "latest", sourceType: "module", ranges: true });
  // The analyser passes over the second argument of an import(), and over nodes that are newer than it.
  const childVisitorKeys = { ImportExpression: ["source", "options"] };
  const options = {
    ecmaVersion: 2025,
    sourceType: "module",
    ignoreEval: true,
    fallback: "iteration",
  } as const;
  const { scopes } = analyze(tree as never, { ...options, childVisitorKeys });
  const references = new Map<AnyNode, Reference & { scope: Scope }>();
  for (const scope of scopes) {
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
  return {
    tree,
    references: [...references.values()],
    namesAround(node) {
      const names: string[] = [];
      for (let scope = references.get(node)?.scope ?? null; scope; scope = scope.upper)
        names.push(...scope.variables.map(({ name }) => name));
      return names;
    },
  };
}
