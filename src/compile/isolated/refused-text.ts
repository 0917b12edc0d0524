// SES refuses a script with `<!--`, `-->` or `import(` anywhere in it, since it parses nothing. What has the
// same meaning without that text depends on where it stands.

import type { AnyNode, Comment, TaggedTemplateExpression } from "acorn";
import { unicodeEscape } from "../../common/messages/printable.js";
import { parse } from "../parse.js";
import { calleeChainOf, Edits, quote } from "../rewrite/edits.js";
import { nodesOf } from "../syntax.js";

/** Each matches the one character to change. A source map's link goes too, since Node would keep that map for good. */
const REFUSED =
  /(?<=<)!(?=--)|(?<=--)>|(?<=\bi)m(?=port\s*(?:\(|\/[/*]))|(?<=\/[/*][#@]\s*source)M(?=appingURL)/g;
const MAY_BE_REFUSED = /<!--|-->|\bimport\s*(?:\(|\/[/*])|sourceMappingURL/;

/** `link` is the name of the module's `Link`. */
export function withoutRefusedText(script: string, link: string): string {
  if (!MAY_BE_REFUSED.test(script)) return script;
  const comments: Comment[] = [];
  // As a module, where `<!--` starts no comment.
  const nodes = [...nodesOf(parse(script, { onComment: comments }))];
  const texts = [...comments, ...nodes.filter(isText)].sort((a, b) => a.start - b.start);
  const tagged = new Map<unknown, TaggedTemplateExpression>();
  for (const node of nodes)
    if (node.type === "TaggedTemplateExpression")
      for (const quasi of node.quasi.quasis) tagged.set(quasi, node);
  const constructed = new Set(nodes.flatMap(calleeChainOf));
  const edits = new Edits(script);
  const called = new Set<AnyNode>();
  let at = 0;
  for (const { 0: mark, index: start } of script.matchAll(REFUSED)) {
    while ((texts[at]?.end ?? script.length) <= start) at++;
    const text = (texts[at]?.start ?? script.length) <= start ? texts[at] : undefined;
    const template = tagged.get(text);
    const place = { start, end: start + 1 };
    if (!text) edits.insert(start, " ");
    else if (text.type === "Line" || text.type === "Block") edits.replace(place, "_");
    else if ("regex" in text && text.regex)
      edits.replace(text, ` new(/ /.constructor)(${quote(text.regex.pattern)},"${text.regex.flags}")`);
    else if (!template) edits.replace(place, unicodeEscape(mark));
    else if (!called.has(template)) {
      called.add(template);
      callTag(edits, template, link, constructed.has(template));
    }
  }
  return edits.apply();
}

/** The nodes in which an escape stands for its character. */
function isText({ type }: AnyNode): boolean {
  return ["Literal", "TemplateElement", "Identifier", "PrivateIdentifier"].includes(type);
}

/** A tag can read its template as it is spelled, so it is called with the same strings. */
function callTag(edits: Edits, node: TaggedTemplateExpression, link: string, isConstructed: boolean): void {
  const { quasis } = node.quasi;
  const strings = quote(quasis.map(({ value }) => [value.cooked, value.raw]));
  for (const [index, { start, end, tail }] of quasis.entries()) {
    const lead = index === 0 ? `(${link}.template(${start},()=>${strings})` : ")";
    edits.replace({ start: start - 1, end: end + (tail ? 1 : 2) }, lead + (tail ? ")" : ",("));
  }
  if (!isConstructed) return;
  edits.insert(node.start, "(");
  edits.insert(node.end, ")");
}
