// Reads the options of the audit log. Most programs give none, and never load this.

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { readUserFile } from "../common/files/text-file.js";
import { isRecord } from "../common/json/json.js";
import { usageProblem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { decodeText } from "../common/text.js";
import { requireSpan } from "../common/time-span.js";

export type AuditValue = "key=value" | "target" | "json|file" | "span";

export interface TransportSettings {
  /** A package's name, or an absolute path. */
  target: string;
  /** JSON text, or an absolute path. */
  options: string | undefined;
  /** The folders from which a package is looked for. */
  folders: string[];
}

const LABEL = /^[a-z][\w.-]{0,63}=.{0,256}$/is;

const isInline = (options: string): boolean => /^\s*[{[]/.test(options);

/** `origin` is the flag or the variable, for messages. */
export function parseAuditValue(kind: AuditValue, text: string, origin: string): string | string[] {
  if (kind === "key=value") return parseLabels(text, origin);
  if (kind === "json|file") return isInline(text) ? text : path.resolve(text);
  if (kind === "span") return `${requireSpan(text, origin)}ms`;
  if (/^\s*https?:/i.test(text))
    throw usageProblem(
      `${origin} takes a pino transport, such as pino-loki. Give a server's URL in --audit-transport-options.`,
    );
  if (text.startsWith("file:")) return fileURLToPath(text);
  return text.startsWith(".") || (/\.[cm]?[jt]s$/.test(text) && existsSync(text)) ? path.resolve(text) : text;
}

/** A variable holds a list with commas, in which `%2C` stands for a comma. */
function parseLabels(text: string, origin: string): string[] {
  const decoded = (label: string): string =>
    label
      .trim()
      .replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
  const labels = origin.startsWith("EXTMOD_")
    ? text
        .split(",")
        .filter((label) => label.trim() !== "")
        .map(decoded)
    : [text];
  const wrong = labels.find((label) => !LABEL.test(label));
  if (wrong !== undefined)
    throw usageProblem(
      `${origin} takes KEY=VALUE, as in service=checkout, not "${wrong}". A key is up to 64 letters, digits, dots, dashes and underscores, and starts with a letter. A value has up to 256 characters.`,
    );
  return labels;
}

/** What `pino.transport` takes. Throws a problem that names what is wrong. */
export function resolveTransport({ target, options, folders }: TransportSettings): {
  target: string;
  options: Record<string, unknown>;
} {
  return { target: locate(target, folders), options: options === undefined ? {} : readOptions(options) };
}

function locate(target: string, folders: string[]): string {
  // pino finds this one itself.
  if (target === "pino/file") return target;
  for (const folder of folders) {
    try {
      const file = createRequire(path.join(folder, "package.json")).resolve(target);
      if (path.isAbsolute(file)) return file;
    } catch {
      // The next folder may have it.
    }
  }
  throw usageProblem(
    path.isAbsolute(target)
      ? `--audit-transport: there is no module at ${shortPath(target)}. Check the path.`
      : `--audit-transport: the package ${target} is not installed. Install it in the project, or start the path of a file with ./`,
  );
}

/** The options may hold a password, so no message quotes them. */
function readOptions(given: string): Record<string, unknown> {
  const role = "the transport's options";
  const name = isInline(given) ? "--audit-transport-options" : shortPath(given);
  // Text that is neither JSON nor a file's name may be options with a slip in them.
  if (!isInline(given) && !existsSync(given))
    throw usageProblem(
      "--audit-transport-options is neither a JSON object nor a file that exists. Check its quotes, or the path.",
    );
  const text = isInline(given) ? given : decodeText(readUserFile(given, role), name).text;
  try {
    const options: unknown = JSON.parse(text);
    if (isRecord(options)) return options;
  } catch {
    // The parser's message quotes the text.
  }
  throw usageProblem(
    `${name} must be one JSON object, with double quotes and no comments or trailing commas, as in {"host": "http://localhost:3100"}.`,
  );
}
