// Writes a merged value as JSON in the layout of our file, with the comments of both sides.

import { type Node, parseTree } from "jsonc-parser";
import { isRecord } from "../../common/json/json.js";
import {
  commentsInside,
  isUnchanged,
  layoutOf,
  onOneLine,
  readMembers,
  type WrittenProperty,
} from "../../common/json/rewrite.js";
import { mapThree, mergeSets, type Three } from "./sides.js";

type Nodes = Three<Node | undefined>;

/** A side that lacks the place has not deleted its comments, since the place is still there. */
function mergeComments({ base = [], ours = base, theirs = base }: Three<string[] | undefined>): string[] {
  const numbered = mapThree({ base, ours, theirs }, (comments) => {
    const counts = new Map<string, number>();
    return comments.map((comment) => {
      counts.set(comment, (counts.get(comment) ?? 0) + 1);
      return { comment, key: `${counts.get(comment)} ${comment}` };
    });
  });
  return mergeSets(numbered, ({ key }) => key).map(({ comment }) => comment);
}

/** For a place that is gone: its old comments go with it, and those that a side has added stay. */
function addedComments({ base, ours, theirs }: Three<string[]>): string[] {
  return [...new Set([...ours, ...theirs])].filter((comment) => !base.includes(comment));
}

class Writer {
  readonly #texts: Three<string>;
  readonly #indent: string;
  readonly #newline: string;

  constructor(texts: Three<string>) {
    const { indent, newline } = layoutOf(texts.ours);
    this.#texts = mapThree(texts, (text, name) =>
      name === "ours" ? text : text.replace(/\r\n?|\n/g, newline),
    );
    this.#indent = indent;
    this.#newline = newline;
  }

  write(value: unknown): string {
    const roots = mapThree(this.#texts, (text) => parseTree(text, [], { allowTrailingComma: true }));
    const heads = mapThree(roots, (root, name) => this.#texts[name].slice(0, root?.offset ?? 0));
    const tails = mapThree(roots, (root, name) =>
      root ? this.#texts[name].slice(root.offset + root.length) : "",
    );
    return this.#outside(heads, "") + this.#render(roots, value, 0) + this.#outside(tails, this.#newline);
  }

  /** The text above or below the whole object. */
  #outside(texts: Three<string>, start: string): string {
    const comments = mapThree(texts, (text) => commentsInside({ offset: 0, length: text.length }, text));
    const merged = mergeComments(comments);
    if (String(merged) === String(comments.ours)) return texts.ours;
    return start + merged.map((comment) => comment + this.#newline).join("");
  }

  #commentsIn(nodes: Nodes): Three<string[]> {
    return mapThree(nodes, (node, name) => (node ? commentsInside(node, this.#texts[name]) : []));
  }

  #render(nodes: Nodes, value: unknown, depth: number, isItem = false): string {
    const inside = this.#commentsIn(nodes);
    const { ours } = nodes;
    if (ours && String(inside.theirs) === String(inside.base) && isUnchanged(ours, value))
      return this.#texts.ours.slice(ours.offset, ours.offset + ours.length);
    if (typeof value !== "object" || value === null) return JSON.stringify(value);
    const isList = Array.isArray(value);
    if (inside.ours.length + inside.theirs.length === 0) {
      if (isItem) return onOneLine(value);
      if (isList && !value.some(isRecord)) return `[${value.map((item) => JSON.stringify(item)).join(", ")}]`;
    }
    const [open, close] = isList ? "[]" : "{}";
    const margin = this.#newline + this.#indent.repeat(depth);
    const lines = this.#linesOf(nodes, value, depth + 1).map((line) => margin + this.#indent + line);
    return `${open}${lines.join("")}${lines.length > 0 ? margin : ""}${close}`;
  }

  #linesOf(nodes: Nodes, value: object, depth: number): string[] {
    const isList = Array.isArray(value);
    const members = mapThree(nodes, (node, name) => node && readMembers(node, this.#texts[name]));
    const writtenAt = (key: string): Three<WrittenProperty | undefined> =>
      mapThree(members, (each) => each?.properties.get(key));
    const children: [string, unknown][] = isList
      ? value.map((item) => [JSON.stringify(item), item])
      : Object.entries(value);
    const lines = children.flatMap(([key, child], index) => {
      const written = writtenAt(key);
      const values = mapThree(written, (each) => each?.value);
      const label = isList ? "" : `${JSON.stringify(key)}: `;
      const line =
        label + this.#render(values, child, depth, isList) + (index < children.length - 1 ? "," : "");
      const after = mergeComments(mapThree(written, (each) => each?.after));
      // Nothing can follow a line comment on its line.
      const fitting = after.findIndex((comment) => comment.startsWith("//")) + 1 || after.length;
      return [
        ...mergeComments(mapThree(written, (each) => each?.above)),
        ...(typeof child === "object" && child !== null ? [] : addedComments(this.#commentsIn(values))),
        ...after.slice(fitting),
        [line, ...after.slice(0, fitting)].join(" "),
      ];
    });
    const gone = new Set(
      [members.ours, members.theirs].flatMap((each) => [...(each?.properties.keys() ?? [])]),
    );
    for (const [key] of children) gone.delete(key);
    const left = [...gone].flatMap((key) =>
      addedComments(
        mapThree(writtenAt(key), (each, name) =>
          each ? [...each.above, ...commentsInside(each.value, this.#texts[name]), ...each.after] : [],
        ),
      ),
    );
    return [...lines, ...left, ...mergeComments(mapThree(members, (each) => each?.closing))];
  }
}

/** The base's text may be empty. What neither side has changed keeps our spelling. */
export function writeMerged(texts: Three<string>, value: unknown): string {
  return new Writer(texts).write(value);
}
