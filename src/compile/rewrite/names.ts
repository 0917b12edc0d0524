import type { AnyNode, AssignmentExpression, AssignmentPattern } from "acorn";
import { STANDARD_GLOBALS } from "../../core/policy/isolation/powers.js";
import { nodesOf } from "../syntax.js";
import { calleeChainOf, type Edits } from "./edits.js";
import type { Analysis, Reference } from "./references.js";
import type { Scope } from "./scopes.js";

type Role = "shorthand" | "constructed" | "typeof" | "called";

/** Rewrites each use of an import, of a global that needs a grant, and each assignment to an export. */
export class NameRewriter {
  /** The globals that the code needs a reader for. */
  readonly globals = new Set<string>();
  /** An object with an accessor for each name that is assigned to. It can stand wherever the name can. */
  readonly writer: string;
  readonly #edits: Edits;
  readonly #link: string;
  readonly #exported: Set<string>;
  readonly #rewritesGlobals: boolean;
  readonly #written = new Map<string, Reference["origin"]>();
  /** By where a name starts. */
  readonly #roles = new Map<number, Role>();
  /** The anonymous function that is assigned to it, likewise. */
  readonly #named = new Map<number, AnyNode>();
  /** For each scope around a call of `eval`, the function that lists its names. */
  readonly #listers = new Map<Scope, string>();

  constructor(edits: Edits, link: string, exported: Set<string>, rewritesGlobals = true) {
    this.#rewritesGlobals = rewritesGlobals;
    this.writer = `${link}write`;
    this.#edits = edits;
    this.#link = link;
    this.#exported = exported;
  }

  readerOf(global: string): string {
    return `${this.#link}_${global}`;
  }

  isWritten(local: string): boolean {
    return this.#written.has(local);
  }

  rewrite({ tree, references }: Analysis): void {
    for (const node of nodesOf(tree)) this.#visit(node);
    for (const reference of references) {
      const { node, origin } = reference;
      if (origin === "global" && !this.#rewritesGlobals) continue;
      const role = this.#roles.get(node.start);
      const text =
        node.name === "eval" && role === "called"
          ? `${this.#link}.evalAmong(${this.#namesAround(reference.scope)})`
          : this.#textFor(reference, role);
      if (text !== undefined)
        this.#edits.replace(node, role === "shorthand" ? `["${node.name}"]:${text}` : text);
    }
  }

  /** The statement that makes `writer`. An import has no setter, so assigning to one throws. */
  writerCode(): string {
    const value = `${this.#link}value`;
    const accessors = [...this.#written].map(([name, origin]) => {
      if (origin === "import") return `get ${name}(){return ${name}()}`;
      const [read, write] =
        origin === "module"
          ? [name, `${name}=${value};${this.#link}.changed("${name}")`]
          : [`${this.readerOf(name)}()`, `${this.readerOf(name)}();${this.#link}.global.${name}=${value}`];
      return `get ${name}(){return ${read}},set ${name}(${value}){${write}}`;
    });
    return `${this.writer}={${accessors}};`;
  }

  /** The functions that tell each `eval` which names are around it. A scope is listed once, however many calls it has. */
  listersCode(): string {
    const functions: string[] = [];
    // The loop also reaches the outer scopes that it adds.
    for (const [{ variables, upper }, lister] of this.#listers) {
      const names = JSON.stringify(variables.map(({ name }) => name));
      functions.push(
        `function ${lister}(){return ${names}${upper ? `.concat(${this.#namesAround(upper)})` : ""}}`,
      );
    }
    return functions.join("");
  }

  #namesAround(scope: Scope): string {
    if (!this.#listers.has(scope)) this.#listers.set(scope, `${this.#link}names${this.#listers.size}`);
    return `${this.#listers.get(scope)}()`;
  }

  #visit(node: AnyNode): void {
    const note = (name: AnyNode | undefined, role: Role): void => {
      if (name?.type === "Identifier") this.#roles.set(name.start, role);
    };
    if (node.type === "Property" && node.shorthand) note(node.key, "shorthand");
    else if (node.type === "NewExpression") note(calleeChainOf(node).at(-1), "constructed");
    else if (node.type === "UnaryExpression" && node.operator === "typeof") note(node.argument, "typeof");
    else if (node.type === "CallExpression" && !node.optional) note(node.callee, "called");
    else if (namesFunction(node)) this.#named.set(node.start, node.right);
    else if (node.type === "MetaProperty" && node.meta.name === "import")
      this.#edits.replace(node, `${this.#link}.meta`);
    else if (node.type === "ImportExpression")
      this.#edits.replace({ start: node.start, end: node.start + "import".length }, `${this.#link}.load`);
  }

  #textFor(
    { node: { name, start }, origin, isWrite }: Reference,
    role: Role | undefined,
  ): string | undefined {
    if (origin === "module" && !(isWrite && this.#exported.has(name))) return undefined;
    if (origin === "global") {
      if (STANDARD_GLOBALS.has(name)) return undefined;
      if (role === "typeof") return `${this.#link}.global.${name}`;
      this.globals.add(name);
    }
    if (!isWrite) {
      const read = `${origin === "global" ? this.readerOf(name) : name}()`;
      return role === "constructed" ? `(${read})` : read;
    }
    this.#written.set(name, origin);
    const named = this.#named.get(start);
    if (named) {
      // A property of an object literal names a function as the variable would have.
      this.#edits.insert(named.start, `({}).constructor.values({["${name}"]:`);
      this.#edits.insert(named.end, "})[0]");
      this.#edits.endStatementAt(named.end);
    }
    return `${this.writer}.${name}`;
  }
}

function namesFunction(node: AnyNode): node is AssignmentExpression | AssignmentPattern {
  const assigns =
    node.type === "AssignmentPattern" ||
    (node.type === "AssignmentExpression" && /^(?:\|\||&&|\?\?)?=$/.test(node.operator));
  if (!assigns || node.left.type !== "Identifier") return false;
  const { right } = node;
  return /^(?:ArrowFunction|Function|Class)Expression$/.test(right.type) && !Reflect.get(right, "id");
}
