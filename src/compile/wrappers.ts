// Scripts that were built for another module system, and how an ES module imports them.

import { readFileSync } from "node:fs";
import type { AnyNode } from "acorn";
import type { Wrapper } from "../core/program.js";
import { skipTrivia } from "./directives.js";
import { parse } from "./parse.js";
import { blankLiterals, scanAnySource } from "./scan.js";

const CALLS: [Wrapper, string, RegExp][] = [
  ["AMD", "define", /^define$/],
  ["SystemJS", "System", /^System\s*\.\s*register$/],
];

/** What may come before an `import()` whose result is dropped: the end of a statement or of a condition, and an `await`. */
const STARTS_STATEMENT =
  /(?:^|[;{})]|\belse|[\w$\]](?<!\b(?:await|return|yield|default))[ \t]*\r?\n)\s*(?:await\s+|void\s+)?(?:Promise\.all\(\s*\[(?:\s*import\([^()]*\)\s*,)*\s*)?$/;
const TAKES_NO_ARGUMENT = /^\.then\s*\(\s*(?:async\s*)?(?:function\s*)?\(\s*\)/;

/** `code` has no `import` or `export`. */
export function wrapperOf(code: string): Wrapper | undefined {
  const plain = blankLiterals(code);
  // A polyfill may ask whether there is a loader. A wrapper also uses what it has asked for.
  const untested = plain.replace(/\btypeof\s*(?:\(\s*)?exports\b/g, "");
  if (untested.length < plain.length && /(?<![.\w$])exports\b/.test(untested)) return "UMD";
  if (!/\bdefine\s*\(|\bSystem\s*\.\s*register\b/.test(plain)) return undefined;
  const called = calleesAtTop(code);
  const isOwn = (name: string): boolean =>
    new RegExp(`\\b(?:function|class|var|let|const)\\s+${name}\\b|\\b${name}\\s*=[^=]`).test(plain);
  return CALLS.find(([, name, callee]) => called.some((text) => callee.test(text)) && !isOwn(name))?.[0];
}

/** What the statements at the top of a script call, with no condition. */
function calleesAtTop(code: string): string[] {
  let body: AnyNode[];
  try {
    ({ body } = parse(code, { sourceType: "script" }));
  } catch {
    return [];
  }
  return body
    .flatMap((node): AnyNode[] => (node.type === "ExpressionStatement" ? [node.expression] : []))
    .flatMap((node): AnyNode[] => (node.type === "SequenceExpression" ? node.expressions : [node]))
    .flatMap((node) =>
      node.type === "CallExpression" ? [code.slice(node.callee.start, node.callee.end)] : [],
    );
}

/** Whether every import of `specifier` takes nothing from it. Without `code`, the importer is a local file. */
export function importsForEffect(importer: string, specifier: string, code?: string): boolean {
  const lexed = scanAnySource(code ?? textOf(importer));
  const { imports = [] } = lexed?.scan ?? {};
  const literal = imports.filter((site) => site.specifier === specifier);
  const sites = literal.length > 0 ? literal : imports.filter((site) => site.specifier === undefined);
  const text = lexed?.code ?? "";
  // A string keeps a letter, so that a line which ends in one is seen to end in a value.
  const plain = blankLiterals(text).replace(/ (?=\r?\n)/g, (blank, at) =>
    /["'`]/.test(text[at] ?? "") ? "s" : blank,
  );
  const takesNothing = ({ dynamic, offset }: (typeof sites)[number]): boolean => {
    if (!dynamic) return /["']/.test(text[skipTrivia(text, offset + "import".length)] ?? "");
    const after = plain.slice(offset, offset + 4000).replace(/^import\s*\([^()]*\)\s*/, "");
    if (after.startsWith(".then")) return TAKES_NO_ARGUMENT.test(after);
    return STARTS_STATEMENT.test(plain.slice(Math.max(0, offset - 4000), offset));
  };
  return sites.length > 0 && sites.every(takesNothing);
}

function textOf(url: string): string {
  try {
    return readFileSync(new URL(url), "utf8");
  } catch {
    return "";
  }
}
