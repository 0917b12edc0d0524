import { isUtf8 } from "node:buffer";
import { catchRefusal, refuse } from "../common/messages/refusal.js";
import { markedEncoding } from "../common/text.js";
import {
  decodeSource,
  detectCharset,
  detectFormat,
  fieldAlong,
  formatByExtension,
  isDialect,
  looksLikeUtf16,
} from "./format.js";
import type { Format } from "./policy/document.js";
import type { Hop } from "./policy/route.js";
import { lastOf } from "./policy/route.js";
import type { Parser, Reading } from "./program.js";

const WASM_MAGIC = Buffer.from("\0asm");

/** For bytes that no pin covers. */
export function liveReading(
  bytes: Buffer,
  hops: Hop[],
  type: string | undefined,
  isSigned: boolean,
  parser: Parser,
): Reading {
  const charset = detectCharset(bytes, hops, type, isSigned);
  const isStated = fieldAlong(hops, "format") !== undefined;
  const format = catchRefusal(() => detectFormat(hops, type));
  // A signature does not cover Content-Type, so the header must not turn signed JavaScript into TypeScript.
  const isRelabelled = isSigned && !isStated && isDialect(format) && format !== detectFormat(hops, undefined);
  const isPlain = isRelabelled && parser.isJavaScript(decodeSource(bytes, charset));
  return { format: isPlain ? "module" : format, charset, isStated };
}

/** For a release's file. Its manifest gives the format, and no response has a say. */
export function listedReading(bytes: Buffer, hops: Hop[], listed: Format): Reading {
  const { url } = lastOf(hops);
  const stated = fieldAlong(hops, "format");
  const format =
    stated ??
    (listed === "data"
      ? refuse(
          "UNSUPPORTED_TYPE",
          url,
          `Its release lists ${url} as data, which never runs.`,
          'Import it with { type: "text" } or "bytes".',
        )
      : listed);
  return { format, charset: detectCharset(bytes, hops, undefined, true), isStated: stated !== undefined };
}

/**
 * For pinned bytes. `own` is the policy's part of `hops`. Where that names no format, the response may
 * say only what bytes are that cannot run as they stand.
 */
export function pinnedReading(
  bytes: Buffer,
  own: Hop[],
  hops: Hop[],
  type: string | undefined,
  parser: Parser,
): Reading {
  const charset = detectCharset(bytes, own, type, true);
  const reading = { charset, isStated: fieldAlong(own, "format") !== undefined };
  const settled = settledFormat(own) ?? evidentFormat(bytes, charset);
  if (settled) return { ...reading, format: settled };
  const served = catchRefusal(() => detectFormat(hops, type));
  if (served !== "css" && !isDialect(served)) return { ...reading, format: "module" };
  return { ...reading, format: parser.isJavaScript(decodeSource(bytes, charset)) ? "module" : served };
}

/** The format that the policy gives a pin: by name, or by the extension of the pinned URL. */
export function settledFormat(own: Hop[]): Format | undefined {
  return fieldAlong(own, "format") ?? formatByExtension(lastOf(own).url);
}

function evidentFormat(bytes: Buffer, charset: string): Format | undefined {
  if (WASM_MAGIC.equals(bytes.subarray(0, WASM_MAGIC.length))) return "wasm";
  try {
    JSON.parse(decodeSource(bytes, charset));
    return "json";
  } catch {
    return undefined;
  }
}

/** Whether a response's charset could count for these bytes, pinned as they are. */
export function needsCharset(bytes: Buffer): boolean {
  return (looksLikeUtf16(bytes) || !isUtf8(bytes)) && markedEncoding(bytes) === undefined;
}
