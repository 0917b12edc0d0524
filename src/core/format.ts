import { isUtf8 } from "node:buffer";
import { refuse } from "../common/messages/refusal.js";
import { markedEncoding } from "../common/text.js";
import { withoutQuery } from "../common/url/address.js";
import type { CompilerOptions, Format } from "./policy/document.js";
import type { Policy } from "./policy/policy.js";
import { type Hop, lastOf } from "./policy/route.js";

/** The formats that must be compiled to JavaScript. */
export type Dialect = "typescript" | "tsx" | "jsx";

export function isDialect(format: unknown): format is Dialect {
  return format === "typescript" || format === "tsx" || format === "jsx";
}

const BY_EXTENSION = new Map<string, Format>([
  ["js", "module"],
  ["mjs", "module"],
  ["cjs", "commonjs"],
  ["cts", "commonjs"],
  ["ts", "typescript"],
  ["mts", "typescript"],
  ["tsx", "tsx"],
  ["jsx", "jsx"],
  ["json", "json"],
  ["wasm", "wasm"],
  ["css", "css"],
]);

const BY_MEDIA_TYPE: [RegExp, Format][] = [
  [/^(?:text|application)\/(?:x-)?(?:java|ecma|j)script(?:1\.\d)?$/, "module"],
  // Web servers take .ts for an MPEG transport stream, or for a Qt translation.
  [
    /^(?:(?:text|application)\/(?:x-)?typescript|video\/(?:mp2t|vnd\.dlna\.mpeg-tts)|text\/vnd\.(?:trolltech|qt)\.linguist)$/,
    "typescript",
  ],
  [/^(?:text\/tsx|application\/x-tiled-tsx)$/, "tsx"],
  [/^text\/jsx$/, "jsx"],
  [/^(?:text\/json|application\/(?:[^/]+\+)?json)$/, "json"],
  [/^application\/wasm$/, "wasm"],
  [/^text\/css$/, "css"],
  [/^application\/node$/, "commonjs"],
];
const SINGLE_BYTE = /^(?:windows-|iso-8859-|koi8-|macintosh|ibm866)/;
const SAYS_NOTHING = ["", "text/plain", "application/octet-stream", "binary/octet-stream"];

export const MEDIA_TYPES: Record<Format, string> = {
  module: "text/javascript",
  typescript: "application/typescript",
  tsx: "text/tsx",
  jsx: "text/jsx",
  json: "application/json",
  wasm: "application/wasm",
  css: "text/css",
  data: "application/octet-stream",
  commonjs: "application/node",
};

export function formatByExtension(url: string): Format | undefined {
  const bare = withoutQuery(url);
  return BY_EXTENSION.get(bare.slice(bare.lastIndexOf(".") + 1).toLowerCase());
}

/** The value of a field on the last hop that sets it. */
export function fieldAlong<F extends "format" | "charset" | "compilerOptions">(
  hops: Hop[],
  field: F,
): Hop["rule"][F] {
  let value: Hop["rule"][F] | undefined;
  for (let index = hops.length - 1; value === undefined && index >= 0; index--)
    value = hops[index]?.rule[field];
  return value;
}

/** What the policy and the response say that a URL holds. Throws a refusal for what is no module. */
export function detectFormat(hops: Hop[], contentType: string | undefined): Format {
  const stated = fieldAlong(hops, "format");
  if (stated) return stated;
  const { url } = lastOf(hops);
  const byExtension = formatByExtension(url);
  const mediaType = mediaTypeOf(contentType);
  if (SAYS_NOTHING.includes(mediaType))
    return byExtension ?? hops.map((hop) => formatByExtension(hop.url)).findLast(Boolean) ?? "module";
  const format = BY_MEDIA_TYPE.find(([pattern]) => pattern.test(mediaType))?.[1];
  if (!format) {
    const hint =
      mediaType === "text/html"
        ? "If it is a login page, give a token in EXTMOD_AUTH_TOKENS. Otherwise use the URL of the raw file."
        : 'If the type is wrong, set "format" on its entry in the policy. If it is data, import it with { type: "text" } or "bytes".';
    throw refuse("UNSUPPORTED_TYPE", url, `${url} answered with ${mediaType}, which is not a module.`, hint);
  }
  // No media type tells these dialects apart, and servers label them all alike.
  const onlyNameTells = byExtension === "tsx" || byExtension === "jsx" || byExtension === "commonjs";
  if (onlyNameTells && (format === "module" || format === "typescript")) return byExtension;
  return format === "module" && byExtension === "typescript" ? byExtension : format;
}

function mediaTypeOf(contentType: string | undefined): string {
  return (contentType ?? "")
    .replace(/[;,].*/s, "")
    .trim()
    .toLowerCase();
}

/**
 * The charset to read `bytes` in: the policy's, a byte-order mark's, the server's, or UTF-8.
 * Neither pin nor signature covers a header, so for `verified` bytes the server may only name a charset
 * that they plainly need, and that cannot swallow a quote or a backslash.
 */
export function detectCharset(
  bytes: Buffer,
  hops: Hop[],
  contentType: string | undefined,
  verified: boolean,
): string {
  const stated = fieldAlong(hops, "charset") ?? markedEncoding(bytes);
  if (stated) return stated;
  if (contentType === undefined) return "utf-8";
  const declared = /;\s*charset\s*=\s*"?([\w.:-]+)/i.exec(contentType)?.[1];
  if (!declared) return "utf-8";
  try {
    const { encoding } = new TextDecoder(declared);
    const isSafe = encoding.startsWith("utf-16")
      ? looksLikeUtf16(bytes)
      : SINGLE_BYTE.test(encoding) && !isUtf8(bytes);
    return !verified || isSafe ? encoding : "utf-8";
  } catch {
    return "utf-8";
  }
}

/** The decoded text, which Deno hashes where a byte-order mark or a charset makes it differ from the bytes. */
export function textForDeno(bytes: Buffer, hops: Hop[], contentType: string | undefined): string {
  return decodeSource(bytes, detectCharset(bytes, hops, contentType, false));
}

/** Source starts with an ASCII character, half of which is zero in UTF-16. */
export function looksLikeUtf16(bytes: Buffer): boolean {
  return bytes[0] === 0 || bytes[1] === 0;
}

export function decodeSource(bytes: Buffer, charset: string): string {
  if (charset === "utf-8" && bytes[0] !== 0xef) return bytes.toString();
  const decoder = new TextDecoder(charset);
  // Streaming avoids a shortcut of some Node versions that reads windows-1252 as Latin-1.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

export function compilerOptionsAlong({ document }: Policy, hops: Hop[]): CompilerOptions | undefined {
  return fieldAlong(hops, "compilerOptions") ?? document.compilerOptions;
}
