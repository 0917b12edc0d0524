import { createScanner, findNodeAtLocation, getNodeValue, type Node, parseTree } from "jsonc-parser";
import { isRecord } from "./json.js";

interface Style {
  text: string;
  indent: string;
  newline: string;
  /** The written property that an object has moved from. */
  origins: Map<unknown, WrittenProperty>;
  notesFrom: number;
}

export interface RewriteOptions {
  /** The keys that led to an object of `value` in the text. Its comments follow it to its new key. */
  moved?: Map<object, string[]>;
  /** From this depth on, the comments of a property that is taken out stay in its object. */
  notesFrom?: number;
}

/** A property as it stands in the text, with the comments above it and after it on its line. */
export interface WrittenProperty {
  value: Node;
  above: string[];
  after: string[];
}

export function layoutOf(text: string): { indent: string; newline: string } {
  return { indent: /^([ \t]+)"/m.exec(text)?.[1] ?? "  ", newline: /\r\n/.test(text) ? "\r\n" : "\n" };
}

/**
 * `text` changed to hold `value`, in the order of `value`'s keys. What did not change keeps its
 * spelling, and the file keeps its comments, indentation and line ends.
 */
export function rewriteJson(
  text: string,
  value: unknown,
  { moved, notesFrom = Number.POSITIVE_INFINITY }: RewriteOptions = {},
): string {
  const root = parseTree(text, [], { allowTrailingComma: true });
  const style = {
    text,
    ...layoutOf(text),
    origins: new Map<unknown, WrittenProperty>(),
    notesFrom,
  };
  // Thousands of objects may move from one parent, which is read once.
  const parents = new Map<Node | undefined, Map<string, WrittenProperty>>();
  for (const [object, keys] of root ? (moved ?? []) : []) {
    const parent = findNodeAtLocation(root as Node, keys.slice(0, -1));
    if (!parents.has(parent)) parents.set(parent, readObject(parent, text).properties);
    const written = parents.get(parent)?.get(keys.at(-1) as string);
    if (written) style.origins.set(object, written);
  }
  if (!root) return render(undefined, value, 0, style) + style.newline;
  return text.slice(0, root.offset) + render(root, value, 0, style) + text.slice(root.offset + root.length);
}

function render(node: Node | undefined, value: unknown, depth: number, style: Style): string {
  if (node && isUnchanged(node, value)) {
    return style.text.slice(node.offset, node.offset + node.length);
  }
  if (Array.isArray(value) && value.some(isRecord)) return renderList(node, value, depth, style);
  if (Array.isArray(value)) return `[${value.map((item) => JSON.stringify(item)).join(", ")}]`;
  if (!isRecord(value)) return JSON.stringify(value);

  const { properties, closing } = readObject(node, style.text);
  const entries = Object.entries(value).filter(([, child]) => child !== undefined);
  const lines = entries.flatMap(([key, child], index) => {
    const written = style.origins.get(child) ?? properties.get(key);
    properties.delete(key);
    const comma = index < entries.length - 1 ? "," : "";
    const line = `${JSON.stringify(key)}: ${render(written?.value, child, depth + 1, style)}${comma}`;
    // Only an object, or a list that grows, has places for the comments inside it.
    const keepsComments = isRecord(child)
      ? written?.value.type === "object"
      : growsAtEnd(written?.value, child);
    const isReplaced = written && !keepsComments && !isUnchanged(written.value, child);
    return [
      ...(written?.above ?? []),
      ...(isReplaced ? commentsInside(written.value, style.text) : []),
      [line, ...(written?.after ?? [])].join(" "),
    ];
  });
  for (const { above, value: gone, after } of depth >= style.notesFrom ? properties.values() : [])
    lines.push(...above, ...commentsInside(gone, style.text), ...after);
  lines.push(...closing);
  if (lines.length === 0) return "{}";
  const margin = style.newline + style.indent.repeat(depth);
  return `{${lines.map((line) => margin + style.indent + line).join("")}${margin}}`;
}

/** Whether `value` is a list of objects that starts with the items of `node`. */
function growsAtEnd(node: Node | undefined, value: unknown): boolean {
  const kept = node?.type === "array" ? (node.children?.length ?? 0) : 0;
  return (
    kept > 0 &&
    Array.isArray(value) &&
    value.some(isRecord) &&
    isUnchanged(node as Node, value.slice(0, kept))
  );
}

/** A list of objects has one on each line, so that two branches which add to it differ by whole lines. */
function renderList(node: Node | undefined, items: unknown[], depth: number, style: Style): string {
  const margin = style.newline + style.indent.repeat(depth);
  const linesOf = (some: unknown[]): string =>
    some.map((item) => margin + style.indent + onOneLine(item)).join(",");
  if (!node || !growsAtEnd(node, items)) return `[${linesOf(items)}${margin}]`;
  const written = node.children as Node[];
  const { offset, length } = written.at(-1) as Node;
  const tail = style.text.slice(offset + length, node.offset + node.length - 1);
  const comments = [...commentsIn(tail)].map(
    ({ comment, isOnFirstLine }) => (isOnFirstLine ? " " : margin + style.indent) + comment,
  );
  return `${style.text.slice(node.offset, offset + length)},${comments.join("")}${linesOf(items.slice(written.length))}${margin}]`;
}

export function onOneLine(item: unknown): string {
  return JSON.stringify(item, null, 1).replace(/\n */g, " ");
}

export function isUnchanged(node: Node, value: unknown): boolean {
  return JSON.stringify(getNodeValue(node)) === JSON.stringify(value);
}

/** Each comment in a stretch of JSON, and whether it starts on the first line. */
function* commentsIn(stretch: string): Generator<{ comment: string; isOnFirstLine: boolean }> {
  const scanner = createScanner(stretch);
  while (scanner.getPosition() < stretch.length) {
    scanner.scan();
    const comment = stretch.slice(scanner.getTokenOffset(), scanner.getPosition());
    if (comment.startsWith("/")) yield { comment, isOnFirstLine: scanner.getTokenStartLine() === 0 };
  }
}

export function commentsInside({ offset, length }: Pick<Node, "offset" | "length">, text: string): string[] {
  return [...commentsIn(text.slice(offset, offset + length))].map(({ comment }) => comment);
}

export interface WrittenMembers {
  properties: Map<string, WrittenProperty>;
  /** The comments below the last one. */
  closing: string[];
}

function readObject(node: Node | undefined, text: string): WrittenMembers {
  return readMembers(node?.type === "object" ? node : undefined, text);
}

/** The properties of an object by their keys, or the items of a list by their JSON. */
export function readMembers(node: Node | undefined, text: string): WrittenMembers {
  const properties = new Map<string, WrittenProperty>();
  if (!node?.children) return { properties, closing: [] };
  let position = node.offset + 1;
  let previous: WrittenProperty | undefined;
  // Hands the comments that end the previous line to the previous property, and returns the rest.
  const commentsUntil = (end: number): string[] => {
    const rest: string[] = [];
    for (const { comment, isOnFirstLine } of commentsIn(text.slice(position, end)))
      (previous && isOnFirstLine ? previous.after : rest).push(comment);
    return rest;
  };
  for (const member of node.children) {
    const [key, value] = member.type === "property" ? (member.children as [Node, Node]) : [undefined, member];
    const above = commentsUntil(member.offset);
    position = member.offset + (key?.length ?? 0);
    previous = undefined;
    previous = { value, above: [...above, ...commentsUntil(value.offset)], after: [] };
    properties.set(key ? key.value : JSON.stringify(getNodeValue(value)), previous);
    position = value.offset + value.length;
  }
  return { properties, closing: commentsUntil(node.offset + node.length - 1) };
}
