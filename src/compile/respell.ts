import type { AnyNode } from "acorn";
import { parse } from "./parse.js";
import { nodesOf } from "./syntax.js";

/** An import as a parser finds it. `start` and `end` span what `respell` replaces. */
export interface ParsedImport {
  /** Undefined when it is computed at run time. */
  specifier: string | undefined;
  type: string | undefined;
  dynamic: boolean;
  start: number;
  end: number;
}

export interface Spelling {
  specifier: string;
  type?: string;
}

export function textOf(node: AnyNode | undefined): string | undefined {
  if (node?.type === "TemplateLiteral" && node.expressions.length === 0)
    return node.quasis[0]?.value.cooked ?? undefined;
  return node?.type === "Literal" && typeof node.value === "string" ? node.value : undefined;
}

function valueAt(members: AnyNode[], name: string): AnyNode | undefined {
  for (const member of members) {
    if (member.type !== "Property" && member.type !== "ImportAttribute") continue;
    const { key, value } = member;
    if ((key.type === "Identifier" ? key.name : textOf(key)) === name) return value;
  }
  return undefined;
}

const membersOf = (node: AnyNode | null | undefined): AnyNode[] =>
  node?.type === "ObjectExpression" ? node.properties : [];

export function importAt(node: AnyNode): ParsedImport | undefined {
  if (!("source" in node) || typeof node.source !== "object" || !node.source) return undefined;
  const dynamic = node.type === "ImportExpression";
  const attributes = dynamic ? membersOf(valueAt(membersOf(node.options), "with")) : node.attributes;
  return {
    specifier: textOf(node.source),
    type: textOf(valueAt(attributes, "type")),
    dynamic,
    start: dynamic ? node.start : node.source.start,
    end: node.end,
  };
}

/** Every import of a module, in order. Unlike the lexer, it misses none. Throws a `SyntaxError`. */
export function parseImports(code: string, sourceType: "module" | "script" = "module"): ParsedImport[] {
  const imports: ParsedImport[] = [];
  for (const node of nodesOf(parse(code, { sourceType }))) {
    const found = importAt(node);
    if (found) imports.push(found);
  }
  return imports.sort((a, b) => a.start - b.start);
}

/** The code with each of these imports as it is given here, in order. No line moves. */
export function respell(code: string, spellings: Map<ParsedImport, Spelling>): string {
  const parts: string[] = [];
  let done = 0;
  for (const [{ start, end, dynamic }, { specifier, type }] of spellings) {
    // It stood in the arguments of an `import()`, and has gone with them.
    if (start < done) continue;
    const attributes = type === undefined ? "" : `{ type: ${JSON.stringify(type)} }`;
    const written = dynamic
      ? `import(${JSON.stringify(specifier)}${attributes && `, { with: ${attributes} }`})`
      : `${JSON.stringify(specifier)}${attributes && ` with ${attributes}`};`;
    parts.push(
      code.slice(done, start),
      written.slice(0, -1),
      code.slice(start, end).replace(/[^\n]/g, ""),
      written.slice(-1),
    );
    done = end;
  }
  return parts.join("") + code.slice(done);
}
