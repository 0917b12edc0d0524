import { validate as validateBaseline } from "generated:baseline-validator";
import { validate as validatePolicy } from "generated:policy-validator";
import type { ErrorObject } from "ajv";
import { getNodeValue, type Node, type ParseError, parseTree } from "jsonc-parser";
import baselineSchema from "../../schemas/baseline.schema.json";
import policySchema from "../../schemas/policy.schema.json";
import { isRecord } from "../common/json/json.js";
import { syntaxFlaws } from "../common/json/syntax.js";
import { redactText } from "../common/messages/redact.js";
import { didYouMean } from "../common/messages/suggest.js";
import { findMistakes } from "./meaning.js";
import type { Mistake } from "./mistake.js";

/** A project's policy, or a baseline. */
export type FileRole = "policy" | "baseline";

const SCHEMAS = { policy: policySchema, baseline: baselineSchema };

export interface Position {
  line: number;
  column: number;
}

export interface Diagnostic extends Position {
  id: string;
  message: string;
}

/** A policy's text, parsed so that each key and value can be pointed at. */
export class PolicyText {
  readonly root: Node | undefined;
  readonly syntaxErrors: ParseError[] = [];
  readonly #lineStarts: number[];
  readonly #properties = new Map<Node, Map<unknown, Node>>();

  constructor(text: string) {
    this.root = parseTree(text, this.syntaxErrors, { allowTrailingComma: true });
    this.#lineStarts = [0, ...Array.from(text.matchAll(/\r\n?|\n/g), (end) => end.index + end[0].length)];
  }

  positionAt(offset: number): Position {
    // A binary search, since a large policy can have a finding on every entry.
    let index = 0;
    for (let step = 2 ** 30; step >= 1; step /= 2)
      if ((this.#lineStarts[index + step] ?? Number.POSITIVE_INFINITY) <= offset) index += step;
    return { line: index + 1, column: offset - (this.#lineStarts[index] as number) + 1 };
  }

  /** Where `path` leads, or as near as it gets. */
  locate(path: Mistake["path"], at: Mistake["at"] = "key"): Position {
    let node = this.root;
    for (const step of path) {
      const child =
        node?.type === "array" ? node.children?.[Number(step)] : node && this.#valuesOf(node).get(step);
      if (!child) break;
      node = child;
    }
    return this.positionAt(
      (at === "key" && node?.parent?.type === "property" ? node.parent : node)?.offset ?? 0,
    );
  }

  #valuesOf(object: Node): Map<unknown, Node> {
    const values =
      this.#properties.get(object) ??
      new Map((object.children ?? []).map(({ children }) => [children?.[0]?.value, children?.[1] as Node]));
    this.#properties.set(object, values);
    return values;
  }
}

/** Parses the slow way, with comments and trailing commas, and finds every error with its position. */
export function diagnosePolicy(
  text: string,
  baseUrl: string,
  role: FileRole = "policy",
): { value: unknown; diagnostics: Diagnostic[] } {
  const parsed = new PolicyText(text);
  if (!parsed.root || parsed.syntaxErrors.length > 0)
    return { value: undefined, diagnostics: syntaxDiagnostics(parsed, text, role) };

  // The round trip gives objects their usual prototype.
  const value: unknown = JSON.parse(JSON.stringify(getNodeValue(parsed.root)));
  const validate = role === "policy" ? validatePolicy : validateBaseline;
  validate(value);
  const bySchema = (validate.errors ?? []).map((error) => explainSchemaError(error, role));
  const places = new Set(bySchema.map(({ path }) => String(path)));
  const others = isRecord(value) ? findMistakes(value, baseUrl) : [];
  const mistakes = [
    ...bySchema,
    ...others.filter(({ path }) => !places.has(String(path)) || path.at(-1) !== "integrity"),
  ];
  const diagnostics = [
    ...duplicateKeys(parsed, parsed.root),
    ...mistakes.map(({ id, path, at, message }) => ({
      id,
      message: redactText(message),
      ...parsed.locate(path, at),
    })),
  ];
  return { value, diagnostics: diagnostics.sort((a, b) => a.line - b.line || a.column - b.column) };
}

function syntaxDiagnostics(parsed: PolicyText, text: string, role: FileRole): Diagnostic[] {
  const fix =
    role === "policy" ? 'Delete it and run "extmod init".' : 'The smallest baseline is { "version": "1.0" }.';
  if (text.trim() === "") return [{ id: "syntax", line: 1, column: 1, message: `The file is empty. ${fix}` }];
  // One slip sets off others on its line, so only the first is shown.
  const byLine = new Map<number, Diagnostic>();
  for (const { offset, message } of syntaxFlaws(text, parsed.syntaxErrors)) {
    const position = parsed.positionAt(offset);
    if (!byLine.has(position.line)) byLine.set(position.line, { id: "syntax", message, ...position });
  }
  return [...byLine.values()];
}

function duplicateKeys(parsed: PolicyText, node: Node): Diagnostic[] {
  const offsets = new Map<string, number>();
  return (node.children ?? []).flatMap((child) => {
    const nested = duplicateKeys(parsed, child);
    if (child.type !== "property") return nested;
    const key: string = child.children?.[0]?.value;
    const first = offsets.get(key);
    offsets.set(key, first ?? child.offset);
    if (first === undefined) return nested;
    const message = redactText(
      `Duplicate key "${key}": it is also on line ${parsed.positionAt(first).line}. Keep one of the two.`,
    );
    return [{ id: "duplicate-key", message, ...parsed.positionAt(child.offset) }, ...nested];
  });
}

interface SchemaNode {
  $ref?: string;
  description?: string;
  properties?: Record<string, SchemaNode>;
  additionalProperties?: SchemaNode | boolean;
  items?: SchemaNode;
}

function schemaAt(path: string[], role: FileRole): SchemaNode {
  const schema = SCHEMAS[role];
  const definitions = schema.definitions as Record<string, SchemaNode>;
  return path.reduce<SchemaNode>((node, step) => {
    const { properties = {}, additionalProperties, items = additionalProperties as SchemaNode } = node;
    const child = (Object.hasOwn(properties, step) ? properties[step] : items) || {};
    return (child.$ref && definitions[child.$ref.replace("#/definitions/", "")]) || child;
  }, schema as SchemaNode);
}

function explainSchemaError(
  { keyword, instancePath, params, message }: ErrorObject,
  role: FileRole,
): Mistake {
  const path = instancePath
    .split("/")
    .slice(1)
    .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
  const name = path.length > 0 ? `"${path.at(-1)}"` : `The ${role}`;
  const mistake = (text: string): Mistake => ({ id: "schema", path, at: "value", message: text });
  switch (keyword) {
    case "additionalProperties": {
      const key: string = params.additionalProperty;
      const keysIn = (of: FileRole): string[] => Object.keys(schemaAt(path, of).properties ?? {});
      const misplaced =
        role === "baseline"
          ? keysIn("policy").includes(key) &&
            `A baseline cannot hold "${key}", because it only restricts. Move that to each project's policy.`
          : keysIn("baseline").includes(key) && `Only a baseline can hold "${key}". Take it out.`;
      const message = misplaced || `Unknown key "${key}".${didYouMean(key, keysIn(role))}`;
      return { id: "unknown-key", path: [...path, key], at: "key", message };
    }
    case "required": {
      const examples: Record<string, string> = {
        version: '"1.0"',
        policy: '{ "scopes": {}, "resources": {} }',
        url: '"https://policy.example.com/baseline.json"',
        signers: '["NAME"]',
      };
      return mistake(
        `${name} lacks a key. Add "${params.missingProperty}": ${examples[params.missingProperty] ?? "{}"}.`,
      );
    }
    case "enum":
      if (path[1] === "scopes" && path[3] === "integrity")
        return mistake(
          'The "integrity" of a scope is true, false or "release". Put a hash on an entry in "resources".',
        );
      return mistake(
        `${name} must be ${params.allowedValues.map((value: string) => `"${value}"`).join(" or ")}.`,
      );
    case "type":
      if (role === "baseline" && path[3] === "dependencies" && path.length === 5)
        return mistake(`${name} must be true or false, because a baseline cannot replace an import.`);
      return mistake(`${name} must be of type ${[params.type].flat().join(" or ")}.`);
    case "pattern":
      return mistake(
        `${/^"\d+"$/.test(name) ? `Each item of "${path.at(-2)}"` : name} must be ${schemaAt(path, role).description}.`,
      );
    case "minLength":
    case "minItems":
      return mistake(`${name} is empty. Fill it in or take it out.`);
    default:
      return mistake(`${name} ${message}.`);
  }
}
