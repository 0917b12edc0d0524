// Points the imports in a project's own files at the URLs that their modules have moved to.

import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Transaction } from "../../common/files/transaction.js";
import { isInside, shortPath } from "../../common/relative-paths.js";
import { decodeText, encodeText, markedEncoding } from "../../common/text.js";
import { hrefOf, looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { blankLiterals, positionOf } from "../../compile/scan.js";
import { POLICY_FILE_NAME } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { findPolicyFile } from "../../policy/load.js";
import { walkProject } from "../project/files.js";
import { sitesIn } from "../project/sites.js";
import type { OldImport } from "../update/move/plan.js";
import { filesBelow } from "./mentions.js";

export interface Rewritten {
  file: string;
  line: number;
  before: string;
  after: string;
}

export interface Rewrites {
  rewritten: Rewritten[];
  /** A sentence for each import that cannot be rewritten. */
  left: string[];
}

/** Only the first quote is consumed, so that a stray one in a comment cannot hide the next string. */
const STRING = /(["'`])(?=([^"'`\\\r\n]+)\1)/g;
const TYPE_IMPORT_BEFORE =
  /(?<![.\w$])(?:(?:import|export)\s+(?:type\b|\{\s*type\b)[\w\s$,{}*]*\bfrom|import\s*\()\s*$/;

/** A string in a file that holds a specifier of a moved module. */
interface Candidate {
  start: number;
  end: number;
  before: string;
  after: string;
}

/** A file's text with one character for each byte, unless it is UTF-16. So bytes that are no UTF-8 come back unchanged. */
function openSource(
  bytes: Buffer,
  name: string,
): { text: string; decode(part: string): string; encode(text: string): Buffer } {
  if (markedEncoding(bytes)?.startsWith("utf-16")) {
    const saved = decodeText(bytes, name);
    return { text: saved.text, decode: (part) => part, encode: (text) => encodeText({ ...saved, text }) };
  }
  return {
    text: bytes.toString("latin1"),
    decode: (part) => Buffer.from(part, "latin1").toString(),
    encode: (text) => Buffer.from(text, "latin1"),
  };
}

/** Why a file is not this policy's to rewrite, if it is not. */
function whyForeign(file: string, { source }: Policy): string | undefined {
  if (!isInside(source.folder, file)) return "is outside the project";
  if (path.relative(source.folder, file).split(path.sep).includes("node_modules"))
    return "is in an installed package";
  const nearest = findPolicyFile(undefined, path.dirname(file));
  const isNested =
    nearest !== undefined && path.dirname(nearest) !== source.folder && isInside(source.folder, nearest);
  return isNested ? `has another ${POLICY_FILE_NAME}` : undefined;
}

export class ImportRewriter {
  readonly #policy: Policy;
  readonly #files: Transaction;
  readonly #moved: Map<string, string>;

  /** `moved` has the new URL of each module whose imports are to follow it. */
  constructor(policy: Policy, files: Transaction, moved: Map<string, string>) {
    this.#policy = policy;
    this.#files = files;
    this.#moved = moved;
  }

  /** Rewrites all of `oldImports`, and imports of types too. It writes nothing if one of them is `left`. */
  rewrite(oldImports: OldImport[]): Rewrites {
    const result: Rewrites = { rewritten: [], left: [] };
    const contents = new Map<string, Buffer>();
    // The walk finds the scripts with no extension, and what lies elsewhere. It leaves out declarations and output.
    const walked = walkProject(this.#policy).files.map(({ url }) => fileURLToPath(url));
    const below = filesBelow(this.#policy.source.folder, this.#policy).filter((file) =>
      /\.[cm]?[jt]sx?$/.test(file),
    );
    for (const file of new Set([...walked, ...below])) {
      const owed = oldImports.filter((each) => each.file === shortPath(file));
      const foreign = whyForeign(file, this.#policy);
      const edited = foreign === undefined ? this.#edit(file) : undefined;
      const made = edited?.rewritten ?? [];
      if (edited) contents.set(file, edited.bytes);
      result.rewritten.push(...made);
      const why = foreign ?? "writes it in a way that extmod cannot rewrite";
      const [first] = made.length < owed.length ? owed : [];
      if (first) result.left.push(`${first.file}:${first.line} imports ${first.url}, and that file ${why}.`);
    }
    if (result.left.length === 0) for (const [file, bytes] of contents) this.#files.write(file, bytes);
    return result;
  }

  /** What to write in place of a specifier. One that a prefix of the import map leads to keeps that prefix. */
  #replacementFor(specifier: string, importer: string): string | undefined {
    const mapped = looksRemote(specifier) ? undefined : this.#policy.importMap.find(specifier, importer);
    const url = looksRemote(specifier) ? hrefOf(specifier) : mapped?.specifier;
    const moved = url && looksRemote(url) ? this.#moved.get(lookupKey(url)) : undefined;
    if (!url || moved === undefined) return undefined;
    if (looksRemote(specifier)) return moved + (/#.*/.exec(url)?.[0] ?? "");
    const entry = mapped?.entry;
    return entry?.key.endsWith("/") && entry.target && moved.startsWith(entry.target)
      ? entry.key + moved.slice(entry.target.length)
      : undefined;
  }

  #edit(file: string): { bytes: Buffer; rewritten: Rewritten[] } | undefined {
    const [name, url] = [shortPath(file), pathToFileURL(file).href];
    const { text, decode, encode } = openSource(this.#files.peek(file) ?? Buffer.alloc(0), name);
    const candidates = [...text.matchAll(STRING)].flatMap(({ 2: written = "", index }): Candidate[] => {
      const before = decode(written);
      const after = this.#replacementFor(before, url);
      return after === undefined
        ? []
        : [{ start: index + 1, end: index + 1 + written.length, before, after }];
    });
    const imports = candidates.length > 0 ? importsAmong(candidates, text, decode) : [];
    if (imports.length === 0) return undefined;
    // A server's redirect may have put any of these in the URL.
    const edited = replaced(text, imports, ({ after }) => after.replace(/["'`\\$]/g, "\\$&"));
    return {
      bytes: encode(edited),
      rewritten: imports.map(({ start, before, after }) => ({
        file: name,
        line: positionOf(text, start).line,
        before,
        after,
      })),
    };
  }
}

function replaced(
  text: string,
  candidates: Candidate[],
  contentOf: (candidate: Candidate, index: number) => string,
): string {
  const parts = candidates.map(
    (each, index) => text.slice(candidates[index - 1]?.end ?? 0, each.start) + contentOf(each, index),
  );
  return parts.join("") + text.slice(candidates.at(-1)?.end ?? 0);
}

/** The same URL may be in a comment or in a plain string. So each gets a name of its own, and the scanner says which it finds. */
function importsAmong(candidates: Candidate[], text: string, decode: (part: string) => string): Candidate[] {
  const markerOf = (index: number): string => `extmod-candidate-${index}`;
  const sites = sitesIn(decode(replaced(text, candidates, (_, index) => markerOf(index)))) ?? [];
  const found = new Set(sites.map(({ specifier }) => specifier));
  // The scanner leaves out what only imports types.
  const code = blankLiterals(text);
  return candidates.filter(
    ({ start }, index) =>
      found.has(markerOf(index)) || TYPE_IMPORT_BEFORE.test(code.slice(Math.max(0, start - 2000), start - 1)),
  );
}
