// Turns a graph of ES modules into one, in which each is a function. No name in a module's own code changes.
//
// Each exported variable has a mirror in the prelinked graph, which Node's modules import. An import whose value is final
// before its importer runs is a constant. Any other is a call of a function that reads it.

import { type Binding, NAMESPACE } from "../resolve-export.js";
import { Edits } from "../rewrite/edits.js";
import { dropModuleSyntax, freePrefix } from "../rewrite/module-syntax.js";
import { NameRewriter } from "../rewrite/names.js";
import { evaluatorCode } from "./evaluator.js";
import { type Owner, type Part, Parts, type Source } from "./parts.js";

export interface LinkedCode {
  /** It exports each mirror as `prefix` and a number, and `prefix` and "run", which takes the index of a source. */
  code: string;
  prefix: string;
  /** For each source, the number of the mirror behind each exported name. */
  exports: [string, number][][];
}

const text = JSON.stringify;

/** The same sources always give the same text, since the policy holds its hash. Throws an `Obstacle`. */
export function linkModules(sources: Source[]): LinkedCode {
  return new GraphWriter(sources).write();
}

class GraphWriter {
  readonly #parts: Parts;
  readonly #prefix: string;
  readonly #mirrors = new Map<Owner, Map<string, number>>();
  #count = 0;

  constructor(sources: Source[]) {
    this.#parts = new Parts(sources);
    this.#prefix = freePrefix(sources.map(({ code }) => code));
  }

  write(): LinkedCode {
    const prefix = this.#prefix;
    const { all } = this.#parts;
    const exports = all.map((part) =>
      this.#parts.exportsOf(part).map(([name, binding]): [string, number] => [name, this.#numberOf(binding)]),
    );
    const bodies = all.map((part) => this.#bodyOf(part));
    const builtins = new Set(all.flatMap(({ targets }) => [...targets.values()]));
    const lines = [
      ...[...builtins].flatMap((target) => (typeof target === "string" ? this.#importsFrom(target) : [])),
      ...all.flatMap((part) => this.#declarationsOf(part)),
      `const ${prefix}requests=${text(all.map(({ requests }) => requests))};`,
      `const ${prefix}bodies=[${bodies.join(",\n")}];`,
    ];
    return { code: lines.join("") + evaluatorCode(prefix), prefix, exports };
  }

  #numberOf({ module, local }: Binding<Owner>): number {
    const numbers = this.#mirrors.get(module) ?? new Map<string, number>();
    this.#mirrors.set(module, numbers);
    if (!numbers.has(local)) numbers.set(local, this.#count++);
    return numbers.get(local) as number;
  }

  #mirrorsOf(owner: Owner): [local: string, mirror: string][] {
    return [...(this.#mirrors.get(owner) ?? [])].map(([local, number]) => [local, this.#prefix + number]);
  }

  /** A built-in's own binding serves as its mirror. */
  #importsFrom(url: string): string[] {
    const named = this.#mirrorsOf(url).map(([name, mirror]) => {
      const clause = name === NAMESPACE ? `* as ${mirror}` : `{${text(name)} as ${mirror}}`;
      return `import ${clause} from ${text(url)};export{${mirror}};`;
    });
    return [`import ${text(url)};`, ...named];
  }

  /** An early part also has a function that reads each variable itself, and so throws before that is set. */
  #declarationsOf(part: Part): string[] {
    return this.#mirrorsOf(part).map(
      ([, mirror]) => `export let ${mirror};${part.isEarly ? `let ${mirror}read;` : ""}`,
    );
  }

  /** Undefined for an import whose value is final. */
  #readerOf(importer: Part, name: string, binding: Binding<Owner>): string | undefined {
    const { module: owner, local } = binding;
    const mirror = this.#prefix + this.#numberOf(binding);
    if (typeof owner === "string")
      return local === NAMESPACE || local === "default" ? undefined : `()=>${mirror}`;
    if (importer.isEarly)
      return `()=>{try{return ${mirror}read()}catch(error){throw ${this.#prefix}early(error,${text(name)})}}`;
    return owner.changing.has(local) ? `()=>${mirror}` : undefined;
  }

  #bodyOf(part: Part): string {
    const prefix = this.#prefix;
    const live = new Set<string>();
    const imports = this.#parts.importsOf(part).map(([name, binding]) => {
      const reader = this.#readerOf(part, name, binding);
      if (reader) live.add(name);
      return `const ${name}=${reader ?? prefix + this.#numberOf(binding)};`;
    });
    const variables = this.#mirrorsOf(part).map(([local, mirror]) => ({
      local: local === "default" ? `${prefix}default` : local,
      mirror,
    }));
    const changing = variables.filter(({ local }) => part.changing.has(local));
    const { code, setUp } = rewrite(part, prefix, live, changing);
    const start = imports.join("") + setUp;
    const rest = `${code}\n;${variables.map(({ local, mirror }) => `${mirror}=${local};`).join("")}`;
    if (!part.isEarly) return `(function(){${start}${rest}})`;
    const readers = variables.map(({ local, mirror }) => `${mirror}read=()=>${local};`);
    return `${prefix}hoist((function*(){${start}${readers.join("")}yield;${rest}}))`;
  }
}

/** A part's code as the body of a function, and what must come before it. */
function rewrite(
  { url, code, analysis }: Part,
  prefix: string,
  live: Set<string>,
  changing: { local: string; mirror: string }[],
): { code: string; setUp: string } {
  const edits = new Edits(code);
  // Comments between statements are most of many libraries, and no function's text has them.
  let end = 0;
  for (const node of [...analysis.tree.body, { start: code.length, end: code.length }]) {
    if (node.start > end) edits.replace({ start: end, end: node.start }, "");
    end = node.end;
  }
  const names = new NameRewriter(edits, prefix, new Set(changing.map(({ local }) => local)));
  const references = analysis.references.filter(({ node, origin, isInFunction }) =>
    origin === "import" ? live.has(node.name) : origin === "module" && isInFunction,
  );
  names.rewrite({ ...analysis, references });
  const naming = dropModuleSyntax(edits, code, analysis.tree, `${prefix}default`);
  const body = edits.apply();
  const updates = changing.map(
    ({ local, mirror }) => `if(${prefix}name===${text(local)})${mirror}=${local};`,
  );
  const link = `const ${prefix}={meta:{__proto__:null,url:${text(url)}},changed(${prefix}name){${updates.join("")}}}`;
  const needsLink = changing.length > 0 || body.includes(`${prefix}.meta`);
  return { code: body, setUp: naming + (needsLink ? `${link},${names.writerCode()}` : "") };
}
