// The one way in to acorn. It checks each declaration against a list of the names before it, so a module's
// parse would take time with the square of its names. This plugin gives long lists an index.

import { type Options, Parser, type Program } from "acorn";

/** A search of fewer names is quicker than an index. */
const SHORT_LIST = 32;

/** acorn only appends to these lists. */
class NameList extends Array<string> {
  #firstIndexes: Map<string, number> | undefined;
  #indexed = 0;

  override indexOf(name: string, from?: number): number {
    if (this.length <= SHORT_LIST || from !== undefined) return super.indexOf(name, from);
    this.#firstIndexes ??= new Map();
    for (; this.#indexed < this.length; this.#indexed++) {
      const added = this[this.#indexed] as string;
      if (!this.#firstIndexes.has(added)) this.#firstIndexes.set(added, this.#indexed);
    }
    return this.#firstIndexes.get(name) ?? -1;
  }
}

/** The methods that the plugin uses, which acorn's declarations leave out. */
interface ScopeTracker {
  enterScope(flags: number): void;
  currentScope(): Record<"var" | "lexical" | "functions", string[]>;
}

function indexedScopes(Base: typeof Parser): typeof Parser {
  class IndexedParser extends (Base as unknown as new () => ScopeTracker) {
    override enterScope(flags: number): void {
      super.enterScope(flags);
      const scope = this.currentScope();
      scope.var = new NameList();
      scope.lexical = new NameList();
      scope.functions = new NameList();
    }
  }
  return IndexedParser as unknown as typeof Parser;
}

const IndexedParser = Parser.extend(indexedScopes);

/** Parses a module, unless `options` say otherwise. Throws a `SyntaxError`. */
export function parse(code: string, options?: Partial<Options>): Program {
  return IndexedParser.parse(code, { ecmaVersion: "latest", sourceType: "module", ...options });
}
