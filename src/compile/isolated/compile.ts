// Turns an ES module into a `ModuleScript`. Nothing here is a guard: SES confines whatever comes out.
//
// An import or a global becomes a call of a function that reads it. That keeps bindings live, throws where the
// standard does, and spares a lookup through the compartment's scopes.

import type { Program } from "acorn";
import { bindingsIn, type ImportedName, requestOf } from "../bindings.js";
import { Edits } from "../rewrite/edits.js";
import { dropModuleSyntax, freePrefix, hasTopLevelAwait } from "../rewrite/module-syntax.js";
import { NameRewriter } from "../rewrite/names.js";
import { analyseModule } from "../rewrite/references.js";
import { withoutRefusedText } from "./refused-text.js";
import type { Imported, ModuleScript, Request } from "./script.js";
import { rewriteSubclasses } from "./subclasses.js";

const text = JSON.stringify;

/** No line moves. Throws a `SyntaxError` where Node would. A client module is not confined, and keeps its globals. */
export function compileModule(code: string, isConfined = true): ModuleScript {
  const link = freePrefix([code]);
  const analysis = analyseModule(code);
  const { tree } = analysis;
  const bindings = bindingsIn(tree);
  const locals = [...new Set([...bindings.exports.values()].filter((local) => typeof local === "string"))];
  const edits = new Edits(code);
  const names = new NameRewriter(edits, link, new Set(locals), isConfined);
  names.rewrite(analysis);
  const naming = dropModuleSyntax(edits, code, tree, `${link}default`);
  const helper = isConfined ? rewriteSubclasses(edits, code, tree, link) : "";

  const { requests, indexOf } = requestsOf(tree);
  const imported = (name: ImportedName): Imported => ({ from: indexOf(name), name: name.name });
  const readers = [...bindings.locals.keys(), ...[...names.globals].map((name) => names.readerOf(name))];
  const exported = locals.map((local) => `()=>${local === "default" ? `${link}default` : local}`);
  const isAsync = hasTopLevelAwait(code, tree);
  const source = [
    `(${isAsync ? "async " : ""}function*(${link}){yield ${link}bind();${edits.apply()}`,
    `;var ${[names.writer, ...readers]};${names.listersCode()}${helper}function ${link}bind(){${naming}${names.writerCode()}`,
    `${link}.bind([${exported}],(${link})=>{[${readers}]=${link}})}})`,
  ].join("\n");
  return {
    source: isConfined ? withoutRefusedText(source, link) : source,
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

function requestsOf({ body }: Program): { requests: Request[]; indexOf(request: Request): number } {
  const keyOf = ({ specifier, type }: Request): string => text([specifier, type]);
  const all = body.flatMap((node) => ("source" in node && node.source ? [requestOf(node)] : []));
  const requests = [...new Map(all.map((request) => [keyOf(request), request])).values()];
  const indexes = new Map(requests.map((request, index) => [keyOf(request), index]));
  return { requests, indexOf: (request) => indexes.get(keyOf(request)) as number };
}
