// Finds the import maps of an HTML page, as a browser does.

import { pathToFileURL } from "node:url";
import { type DefaultTreeAdapterTypes as Html, html, parse } from "parse5";
import { isRecord } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { hrefOf } from "../../common/url/address.js";
import type { Policy } from "../../core/policy/policy.js";
import { parseImported } from "./read.js";

export interface PageMap {
  json: Record<string, unknown>;
  /** The `href` of the `<base>` that stands before it, as a URL. */
  base: string | undefined;
}

/** In the order of the page. What is in a `<template>` or a `<noscript>` is no child, and so is not listed. */
function elementsOf(text: string): Html.Element[] {
  const elements: Html.Element[] = [];
  const waiting: Html.Node[] = [parse(text, { sourceCodeLocationInfo: true })];
  for (let node = waiting.pop(); node; node = waiting.pop()) {
    if ("tagName" in node && node.namespaceURI === html.NS.HTML) elements.push(node);
    if ("childNodes" in node) for (const child of node.childNodes.toReversed()) waiting.push(child);
  }
  return elements;
}

function attributeOf({ attrs }: Html.Element, wanted: string): string | undefined {
  return attrs.find(({ name }) => name === wanted)?.value;
}

/** Throws a `Problem` when the page has none, or one that cannot be read. */
export function importMapsIn(text: string, file: string, policy: Policy): PageMap[] {
  const maps: PageMap[] = [];
  let href: string | undefined;
  for (const element of elementsOf(text)) {
    if (element.tagName === "base") href ??= attributeOf(element, "href");
    if (
      element.tagName !== "script" ||
      !/^\s*importmap(?:-shim)?\s*$/i.test(attributeOf(element, "type") ?? "")
    )
      continue;
    const line = element.sourceCodeLocation?.startTag?.endLine ?? 1;
    const unreadable = (flaw: string): Problem =>
      new Problem(`The import map on line ${line} of ${file} ${flaw} The policy is unchanged.`);
    if (attributeOf(element, "src") !== undefined)
      throw unreadable('has a "src". Import the file that it names.');
    const content = (element.childNodes[0] as Html.TextNode | undefined)?.value ?? "";
    if (content.trim() === "") throw unreadable("is empty. Fill it in or take it out.");
    // The line ends make an error name the line of the page.
    const json = parseImported("\n".repeat(line - 1) + content, file, policy);
    if (!isRecord(json)) throw unreadable("is not a JSON object.");
    maps.push({ json, base: href === undefined ? undefined : baseOf(href, file) });
  }
  if (maps.length > 0) return maps;
  throw new Problem(
    `${file} is an HTML page with no <script type="importmap">. If it only shows the file that you want, save the raw file. The policy is unchanged.`,
  );
}

/** A path from the site's root says nothing of where that lies on the disk, so the page's folder is used. */
function baseOf(href: string, file: string): string | undefined {
  if (/^\s*[/\\]{2}/.test(href))
    throw new Problem(
      `The <base> of ${file} has no scheme. Add "https:" before its "//". The policy is unchanged.`,
    );
  return /^\s*[/\\]/.test(href) ? undefined : hrefOf(href, pathToFileURL(file).href);
}
