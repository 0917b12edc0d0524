// The files that code may get with `fetch`, as far as its text shows them.

import { hrefOf, isRelative, isRemote, splitUrl } from "../common/url/address.js";
import { extensionOf, namesAsset, namesWasm } from "../common/url/file-names.js";
import { type Assets, assetSiteOf, type ImportSite } from "../core/program.js";

const GAP = String.raw`\s*(?:/\*[^*]{0,100}\*/\s*)?`;
const META = String.raw`import\s*\.\s*meta\s*\.\s*`;
const LITERAL = "([\"'`])([^\"'`$\\\\\\n]{1,2000})\\1";
const NEW_URL = String.raw`(?:new\s+(?:[\w$]{1,20}\.)?URL|URL\.parse)\s*\(${GAP}`;
const BESIDE = new RegExp(`${NEW_URL}${LITERAL}${GAP},${GAP}(?:""\\s*\\+\\s*)?${META}url\\b`, "g");
const WHOLE_CALL = new RegExp(`${BESIDE.source}${GAP},?${GAP}\\)`, "y");
const STYLE_NAME = /\/\*[\s\S]*?(?:\*\/|$)|"([^"\n]*)"|'([^'\n]*)'|\burl\(\s*([^\s"'()]+)/gi;
/** What comes before a string that is an address, and not text such as a font's name. */
const STYLE_ADDRESS = /(?:\burl\(\s*|image-set\((?:[^;{}]*,)?\s*)$/i;
const RESOLVED = new RegExp(`${META}resolve\\s*\\(${GAP}${LITERAL}${GAP}\\)`, "g");
/** Older versions of wasm-bindgen make the name from that of the module. */
const RENAMED = new RegExp(String.raw`${META}url\.replace\(\s*/\\\.js\$/\s*,\s*${LITERAL}`, "g");
const WASM_NAME = /(["'`])((?:https?:\/\/[\w.:-]+\/)?[\w@~./+-]{0,500}[\w-]\.wasm(?:\?[\w=&.-]*)?)\1/g;
const WASM_ENDING = /\.wasm["'`?]/;
const IMPORTED_NAME = /\b(?:from|import)\s*(?:\(\s*)?["'][^"'\n]{1,2000}["']/g;
const TAKER = /\b(fetch|import)\s*\(\s*$/;
const OWN_URL = new RegExp(`${META}(?:url|resolve)\\b`);
/** The start of an argument that is more than one literal, or that is a folder to put a name after. */
const NO_NAME = String.raw`(?:[\w$(]|\x60[^\x60]{0,200}\$\{|["'][^"']{0,200}(?:["']\s*\+|[./]["']))`;
const JOINED = new RegExp(
  `${NEW_URL}${NO_NAME}[^;]{0,200}?,${GAP}${META}url\\b|${META}resolve\\s*\\(${GAP}${NO_NAME}`,
);

/** A plain name is a file beside its user here, but would be a package as a specifier. */
const specifierOf = (name: string): string => (isRelative(name) || URL.canParse(name) ? name : `./${name}`);

/** The name in each `new URL("name", import.meta.url)`, with its place. A match may lie in a comment or a string. */
export function namesBeside(code: string): { name: string; start: number; end: number }[] {
  return [...code.matchAll(BESIDE)].map(({ 0: whole, 1: quote = "", 2: name = "", index }) => {
    const start = index + whole.indexOf(quote + name + quote) + 1;
    return { name, start, end: start + name.length };
  });
}

/** A quick test, which nearly all code fails. */
export function mayHaveAssets(code: string, meta = "meta"): boolean {
  return code.includes(meta) || code.includes("WebAssembly") || code.includes(".wasm");
}

/** `url` is the module's own. A match may lie in a comment or a string. */
export function assetsIn(code: string, url: string): Assets {
  const fetches = /\bfetch\b/.test(code);
  const sites: ImportSite[] = [];
  const imported = new Set<string>();
  const add = (name: string, offset: number, isGuess = false): void => {
    const specifier = specifierOf(name);
    const href = hrefOf(specifier, url) ?? "";
    // What is imported or started as a worker is code, and is pinned as that.
    const taker = TAKER.exec(code.slice(Math.max(0, offset - 40), offset))?.[1];
    if (taker === "import") imported.add(href);
    const isFile =
      taker === "fetch" ? extensionOf(href) !== undefined : !imported.has(href) && namesAsset(href);
    if (isRemote(href) && isFile)
      sites.push({ ...assetSiteOf(specifier), offset, ...(isGuess && { isGuess }) });
  };
  for (const { 2: name = "", index } of code.matchAll(BESIDE)) add(name, index);
  for (const { 2: name = "", index } of code.matchAll(RESOLVED)) if (isRelative(name)) add(name, index);
  const ownName = splitUrl(url)[1].replace(/^.*\//, "");
  for (const { 2: ending = "", index } of ownName.endsWith(".js") ? code.matchAll(RENAMED) : [])
    add(ownName.slice(0, -".js".length) + ending, index);

  const isJoined = JOINED.test(code);
  if (sites.some(({ specifier = "" }) => namesWasm(hrefOf(specifier, url) as string)))
    return { sites, isComputed: fetches && isJoined };
  // Emscripten's locateFile() joins a plain name to the module's folder.
  const readsUrl = OWN_URL.test(code);
  for (const { 2: name = "", index } of code.matchAll(WASM_NAME))
    if (isRemote(name) || readsUrl) add(isRemote(name) ? name : name.replace(/^\//, ""), index, true);
  const hasWasm = /\bWebAssembly\b|\.wasm\b/.test(code);
  // A helper in another module may make the request.
  const mayHandOn = (hasWasm && isJoined) || WASM_ENDING.test(code.replace(IMPORTED_NAME, ""));
  return { sites, isComputed: fetches ? hasWasm || isJoined : mayHandOn };
}

const before = (css: string, offset: number): string => css.slice(Math.max(0, offset - 300), offset);

/** The files that a style sheet's `url()` and `image-set()` name. `url` is the sheet's own. */
export function assetsInStyleSheet(css: string, url: string): ImportSite[] {
  const names = css.matchAll(STYLE_NAME);
  return [...names].flatMap(({ 1: double, 2: single, 3: bare, index: offset }) => {
    const name = double ?? single ?? bare;
    const isAddress = bare !== undefined || STYLE_ADDRESS.test(before(css, offset));
    const href = name && isAddress ? (hrefOf(name, url) ?? "") : "";
    if (!name || !isRemote(href) || !namesAsset(href) || extensionOf(href) === "css") return [];
    return [{ ...assetSiteOf(specifierOf(name)), offset }];
  });
}

/** The code with each given text in the place of the `new URL()` that starts at its offset. */
export function replaceAssetUrls(code: string, replacements: { offset: number; text: string }[]): string {
  const parts: string[] = [];
  let done = 0;
  for (const { offset, text } of replacements.toSorted((a, b) => a.offset - b.offset)) {
    WHOLE_CALL.lastIndex = offset;
    if (offset < done || !WHOLE_CALL.test(code)) continue;
    parts.push(code.slice(done, offset), text);
    done = WHOLE_CALL.lastIndex;
  }
  return parts.join("") + code.slice(done);
}

export function computesAssetUrl(code: string): boolean {
  return code.includes("meta") && JOINED.test(code);
}

/** The sheet with `url()` around each address that `image-set()` has as a plain string, where esbuild would miss it. */
export function withUrlTokens(css: string, sites: ImportSite[]): string {
  const offsets = new Set(sites.map(({ offset }) => offset));
  return css.replace(STYLE_NAME, (name, ...groups) => {
    const offset: number = groups.at(-2);
    const isBare = offsets.has(offset) && /^["']/.test(name) && !/\burl\(\s*$/i.test(before(css, offset));
    return isBare ? `url(${name})` : name;
  });
}
