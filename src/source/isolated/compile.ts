// Turns an ES module into a `ModuleScript`. Nothing here is a guard: SES confines whatever comes out.
//
// An import or a global becomes a call of a function that reads it. That keeps bindings live, throws where the
// standard does, and spares a lookup through the compartment's scopes.

import type { AnyNode, ExportDefaultDeclaration, Program } from "acorn";
import { bindingsIn, type ImportedName, requestOf } from "../bindings.js";
import { skipTrivia } from "../directives.js";
import { nodesOf } from "../syntax.js";
import { Edits } from "./edits.js";
import { NameRewriter } from "./names.js";
import { analyseModule } from "./references.js";
import { withoutRefusedText } from "./refused-text.js";
import type { Imported, ModuleScript, Request } from "./script.js";

const text = JSON.stringify;

/** No line moves. Throws a `SyntaxError` where Node would. */
export function compileModule(code: string): ModuleScript {
  let link = "$ext";
  while (code.includes(link)) link += "_";
  const analysis = analyseModule(code);
  const { tree } = analysis;
  const bindings = bindingsIn(tree);
  const locals = [...new Set([...bindings.exports.values()].filter((local) => typeof local === "string"))];
  const edits = new Edits(code);
  const names = new NameRewriter(edits, link, new Set(locals));
  names.rewrite(analysis);
  const naming = dropModuleSyntax(edits, code, tree, `${link}default`);

  const { requests, indexOf } = requestsOf(tree);
  const imported = (name: ImportedName): Imported => ({ from: indexOf(name), name: name.name });
  const readers = [...bindings.locals.keys(), ...[...names.globals].map((name) => names.readerOf(name))];
  const exported = locals.map((local) => `()=>${local === "default" ? `${link}default` : local}`);
  const isAsync = code.includes("await") && [...nodesOf(tree, isFunction)].some(waits);
  const source = [
    `(${isAsync ? "async " : ""}function*(${link}){yield ${link}bind();${edits.apply()}`,
    `;var ${[names.writer, ...readers]};function ${link}bind(){${naming}${names.writerCode()}`,
    `${link}.bind([${exported}],(${link})=>{[${readers}]=${link}})}})`,
  ].join("\n");
  return {
    source: withoutRefusedText(source, link),
    isAsync,
    requests,
    imports: [...bindings.locals.values()].map(imported),
    globals: [...names.globals],
    exports: [...bindings.exports].map(([name, own]) => [
      name,
      typeof own === "string" ? own : imported(own),
    ]),
    stars: bindings.stars.map(indexOf),
    locals,
    changing: locals.filter((local) => names.isWritten(local)),
    variables: [
      ...new Set(
        Array.from(code.matchAll(/\bprocess\??\.env(?:\??\.|\[["'])(\w+)/g), (found) => String(found[1])),
      ),
    ],
  };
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

function requestsOf({ body }: Program): { requests: Request[]; indexOf(request: Request): number } {
  const keyOf = ({ specifier, type }: Request): string => text([specifier, type]);
  const all = body.flatMap((node) => ("source" in node && node.source ? [requestOf(node)] : []));
  const requests = [...new Map(all.map((request) => [keyOf(request), request])).values()];
  const indexes = new Map(requests.map((request, index) => [keyOf(request), index]));
  return { requests, indexOf: (request) => indexes.get(keyOf(request)) as number };
}

/** Gives the code that names an anonymous default function, which must stay hoisted. */
function dropModuleSyntax(edits: Edits, code: string, { body }: Program, defaultName: string): string {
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
  edits.replace(keywords, `;const ${name}={default:`);
  edits.insert(end > declaration.end && code[end - 1] === ";" ? end - 1 : end, "}.default;");
  return "";
}
