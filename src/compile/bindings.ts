// The names that modules take from each other, as Node checks them when it links a graph.

import type { AnyNode, ExportNamedDeclaration, Identifier, Literal, Program } from "acorn";
import { parse } from "./parse.js";
import { NAMESPACE } from "./resolve-export.js";

/** `name` of the module at `specifier`. A namespace has the name `NAMESPACE`. */
export interface ImportedName {
  specifier: string;
  name: string;
  /** The `type` attribute. */
  type: string | undefined;
  offset: number;
}

export interface Bindings {
  imports: ImportedName[];
  /** Each exported name, with the local name or the import that it stands for. */
  exports: Map<string, string | ImportedName>;
  /** What each `export *` names. */
  stars: ImportedName[];
  /** What each imported name stands for. */
  locals: Map<string, ImportedName>;
}

type Source = Pick<ExportNamedDeclaration, "source" | "attributes">;

const nameOf = (node: Identifier | Literal): string =>
  node.type === "Identifier" ? node.name : String(node.value);

function declaredBy(node: AnyNode | null | undefined): string[] {
  if (!node) return [];
  if (node.type === "Identifier") return [node.name];
  if (node.type === "VariableDeclaration") return node.declarations.flatMap(declaredBy);
  if (node.type === "ObjectPattern") return node.properties.flatMap(declaredBy);
  if (node.type === "ArrayPattern") return node.elements.flatMap(declaredBy);
  if (node.type === "Property") return declaredBy(node.value);
  if (node.type === "AssignmentPattern") return declaredBy(node.left);
  if (node.type === "RestElement") return declaredBy(node.argument);
  return "id" in node ? declaredBy(node.id) : [];
}

/** Throws a `SyntaxError` where Node would. */
export function bindingsOf(code: string): Bindings {
  return bindingsIn(parse(code));
}

export function requestOf({ source, attributes }: Source): Pick<ImportedName, "specifier" | "type"> {
  const type = attributes.find(({ key }) => nameOf(key) === "type")?.value.value as string | undefined;
  return { specifier: String(source?.value), type };
}

export function bindingsIn({ body }: Program): Bindings {
  const locals = new Map<string, ImportedName>();
  const bindings: Bindings = { imports: [], exports: new Map(), stars: [], locals };
  const take = (source: Source, name: string, offset: number): ImportedName => {
    const imported = { ...requestOf(source), name, offset };
    if (name !== NAMESPACE) bindings.imports.push(imported);
    return imported;
  };
  for (const node of body.filter((statement) => statement.type === "ImportDeclaration"))
    for (const item of node.specifiers) {
      const name =
        item.type === "ImportSpecifier"
          ? nameOf(item.imported)
          : item.type === "ImportDefaultSpecifier"
            ? "default"
            : NAMESPACE;
      locals.set(item.local.name, take(node, name, item.start));
    }
  for (const node of body) {
    if (node.type === "ExportDefaultDeclaration")
      bindings.exports.set(
        "default",
        (node.declaration.type.endsWith("Declaration") && declaredBy(node.declaration as AnyNode)[0]) ||
          "default",
      );
    if (node.type === "ExportAllDeclaration" && node.exported)
      bindings.exports.set(nameOf(node.exported), take(node, NAMESPACE, node.start));
    else if (node.type === "ExportAllDeclaration") bindings.stars.push(take(node, NAMESPACE, node.start));
    if (node.type !== "ExportNamedDeclaration") continue;
    for (const name of declaredBy(node.declaration)) bindings.exports.set(name, name);
    for (const { local, exported, start } of node.specifiers)
      bindings.exports.set(
        nameOf(exported),
        node.source ? take(node, nameOf(local), start) : (locals.get(nameOf(local)) ?? nameOf(local)),
      );
  }
  return bindings;
}
