import { createScanner, getNodeValue, type Node, parseTree } from "jsonc-parser";
import { isRecord } from "./json.js";

interface Style {
  text: string;
  indent: string;
  newline: string;
}

/** A property as it stands in the text, with the comments above it and after it on its line. */
interface WrittenProperty {
  value: Node;
  above: string[];
  after: string[];
}

/**
 * `text` changed to hold `value`, in the order of `value`'s keys. What did not change keeps its
 * spelling, and the file keeps its comments, indentation and line ends.
 */
export function rewriteJson(text: string, value: unknown): string {
  const root = parseTree(text, [], { allowTrailingComma: true });
  const style = {
    text,
    indent: /^([ \t]+)"/m.exec(text)?.[1] ?? "  ",
    newline: /\r\n/.test(text) ? "\r\n" : "\n",
  };
  const plain: unknown = JSON.parse(JSON.stringify(value));
  if (!root) return render(undefined, plain, 0, style) + style.newline;
  return text.slice(0, root.offset) + render(root, plain, 0, style) + text.slice(root.offset + root.length);
}

function render(node: Node | undefined, value: unknown, depth: number, style: Style): string {
  if (node && JSON.stringify(getNodeValue(node)) === JSON.stringify(value)) {
    return style.text.slice(node.offset, node.offset + node.length);
  }
  if (Array.isArray(value)) return `[${value.map((item) => JSON.stringify(item)).join(", ")}]`;
  if (!isRecord(value)) return JSON.stringify(value);

  const { properties, closing } = readObject(node, style.text);
  const entries = Object.entries(value);
  const lines = entries.flatMap(([key, child], index) => {
    const written = properties.get(key);
    const comma = index < entries.length - 1 ? "," : "";
    const line = `${JSON.stringify(key)}: ${render(written?.value, child, depth + 1, style)}${comma}`;
    return [...(written?.above ?? []), [line, ...(written?.after ?? [])].join(" ")];
  });
  lines.push(...closing);
  if (lines.length === 0) return "{}";
  const margin = style.newline + style.indent.repeat(depth);
  return `{${lines.map((line) => margin + style.indent + line).join("")}${margin}}`;
}

function readObject(
  node: Node | undefined,
  text: string,
): { properties: Map<string, WrittenProperty>; closing: string[] } {
  const properties = new Map<string, WrittenProperty>();
  if (node?.type !== "object") return { properties, closing: [] };
  let position = node.offset + 1;
  let previous: WrittenProperty | undefined;
  // Hands the comments that end the previous line to the previous property, and returns the rest.
  const commentsUntil = (end: number): string[] => {
    const gap = text.slice(position, end);
    const scanner = createScanner(gap);
    const rest: string[] = [];
    while (scanner.getPosition() < gap.length) {
      scanner.scan();
      const token = gap.slice(scanner.getTokenOffset(), scanner.getPosition());
      if (token.startsWith("/"))
        (previous && scanner.getTokenStartLine() === 0 ? previous.after : rest).push(token);
    }
    return rest;
  };
  for (const property of node.children ?? []) {
    const [key, value] = property.children as [Node, Node];
    const above = commentsUntil(key.offset);
    position = key.offset + key.length;
    previous = undefined;
    previous = { value, above: [...above, ...commentsUntil(value.offset)], after: [] };
    properties.set(key.value, previous);
    position = value.offset + value.length;
  }
  return { properties, closing: commentsUntil(node.offset + node.length - 1) };
}
