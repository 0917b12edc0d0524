import { validate as isValid } from "generated:policy-check";
import { existsSync, realpathSync, statSync } from "node:fs";
import path from "node:path";
import { firstConflictLine } from "../common/conflict-markers.js";
import { foldersUpFrom } from "../common/files/paths.js";
import { readUserFile } from "../common/files/text-file.js";
import { checkDepth, mayRepeatKeys } from "../common/json/json.js";
import { count } from "../common/messages/printable.js";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { decodeText, type Limit, type SavedText } from "../common/text.js";
import { DEFAULT_LIMITS, POLICY_FILE_NAME, type PolicyDocument } from "../core/policy/document.js";
import { folderUrl } from "../core/policy/layer.js";
import type { Diagnostic, FileRole } from "./diagnose.js";
import { findMistakes } from "./meaning.js";

const SMALL_POLICY = 2 * 1024 * 1024;
const UNMERGED =
  'This is the marker of a merge conflict. Run "extmod policy merge", which joins the two branches or says why it cannot. To resolve it by hand, keep one side of each conflict and delete the markers.';

/** `Document` is a project's unless the file is read as a baseline. */
export interface PolicyFile<Document = PolicyDocument> {
  file: string;
  folder: string;
  bytes: Buffer;
  saved: SavedText;
  document: Document;
}

/** What a file is read as, with the quick test of that schema. */
export interface FileKind {
  role: FileRole;
  isValid(value: unknown): boolean;
}

export const PROJECT_FILE: FileKind = { role: "policy", isValid };

/** The file that `-p` names (or its folder), or else the nearest one at or above `from`. */
export function findPolicyFile(named: string | undefined, from = process.cwd()): string | undefined {
  if (named !== undefined) {
    const isFolder = existsSync(named) && statSync(named).isDirectory();
    return path.resolve(named, isFolder ? POLICY_FILE_NAME : "");
  }
  for (const folder of foldersUpFrom(from)) {
    const file = path.join(folder, POLICY_FILE_NAME);
    if (existsSync(file)) return file;
  }
  return undefined;
}

export function requirePolicyFile(named: string | undefined): string {
  const file = findPolicyFile(named);
  if (file) return file;
  throw new Problem(
    `There is no ${POLICY_FILE_NAME} in ${process.cwd()} or above it. Run "extmod init", or name one with -p.`,
  );
}

/** A policy cannot set the limits that it is read under, so variables do. */
function limitFromEnvironment(setting: string, fallback: number): Limit {
  const value = Number(process.env[setting] || fallback);
  if (!Number.isSafeInteger(value) || value < 1)
    throw usageProblem(`${setting} must be a whole number above 0.`);
  return { value, setting };
}

export function checkPolicyText(
  text: string,
  file: string,
  folder: string,
  kind = PROJECT_FILE,
): { value: unknown; diagnostics: Diagnostic[] } {
  const depthLimit = limitFromEnvironment("EXTMOD_MAX_POLICY_DEPTH", DEFAULT_LIMITS.jsonDepth);
  const measure = (): void => checkDepth(text, shortPath(file), depthLimit);
  // The schema bounds the depth of whatever fits it, and a small text is safe to parse at any depth.
  if (text.length > SMALL_POLICY || depthLimit.value < DEFAULT_LIMITS.jsonDepth) measure();
  const baseUrl = folderUrl(folder);
  const value = parseOrUndefined(text);
  const isPlainlyValid =
    kind.isValid(value) &&
    !mayRepeatKeys(text, value) &&
    findMistakes(value as PolicyDocument, baseUrl).length === 0;
  if (isPlainlyValid) return { value, diagnostics: [] };
  measure();
  const { diagnosePolicy } = require("./diagnose.js") as typeof import("./diagnose.js");
  const diagnosed = diagnosePolicy(text, baseUrl, kind.role);
  // A conflict sets off syntax errors all around it, which would hide the cause.
  const line = diagnosed.value === undefined ? firstConflictLine(text) : undefined;
  if (line === undefined) return diagnosed;
  return { value: undefined, diagnostics: [{ id: "syntax", line, column: 1, message: UNMERGED }] };
}

function parseOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function policySizeLimit(): Limit {
  return limitFromEnvironment("EXTMOD_MAX_POLICY_BYTES", 32 * 1024 * 1024);
}

/** Reads a policy. Its `document` is to be trusted only when there are no diagnostics. */
export function inspectPolicyFile<Document = PolicyDocument>(
  file: string,
  kind = PROJECT_FILE,
): PolicyFile<Document> & { diagnostics: Diagnostic[] } {
  const bytes = readUserFile(file, `the ${kind.role}`, policySizeLimit());
  const saved = decodeText(bytes, shortPath(file));
  // Node names a local module by its real path, so relative entries must too.
  const folder = realpathSync.native(path.dirname(file));
  const { value, diagnostics } = checkPolicyText(saved.text, file, folder, kind);
  return { file, folder, bytes, saved, document: value as Document, diagnostics };
}

export function readPolicyFile<Document = PolicyDocument>(
  file: string,
  kind = PROJECT_FILE,
): PolicyFile<Document> {
  const { diagnostics, ...policyFile } = inspectPolicyFile<Document>(file, kind);
  requireNoErrors(diagnostics, shortPath(file), kind);
  return policyFile;
}

/** For a policy that is not on the disk, such as one from git or from a release. `name` is for messages. */
export function parsePolicy<Document>(
  bytes: Uint8Array,
  name: string,
  folder: string,
  kind: FileKind,
): Document {
  const { value, diagnostics } = checkPolicyText(decodeText(bytes, name).text, name, folder, kind);
  requireNoErrors(diagnostics, name, kind);
  return value as Document;
}

function requireNoErrors(diagnostics: Diagnostic[], name: string, { role }: FileKind): void {
  if (diagnostics.length === 0) return;
  const lines = diagnostics.map(({ line, column, message }) => `${name}:${line}:${column}: ${message}`);
  throw new Problem([`The ${role} has ${count(diagnostics.length, "error")}.`, ...lines].join("\n"));
}
