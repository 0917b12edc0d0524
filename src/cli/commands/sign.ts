import { existsSync, statSync } from "node:fs";
import path from "node:path";
import { readUserFile } from "../../common/files/text-file.js";
import { writeAtomically } from "../../common/files/write.js";
import { asJsonLines } from "../../common/json/lines.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { LARGEST_PARSED } from "../../compile/syntax.js";
import { Content } from "../../core/content.js";
import { DEFAULT_DEPTH } from "../../core/policy/document.js";
import { baseUrlOf, publishedFiles } from "../../publish/files.js";
import { readAsModule } from "../../publish/modules.js";
import { withoutConflicts } from "../../review/merge/history.js";
import { statementOf, subjectOf } from "../../signing/sign.js";
import { parseRemoteUrl } from "../context.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import { newlyApproved, pinStatementOf } from "./pin-statement.js";
import type { SigningFlags } from "./signing-flags.js";
import { SIGNING_FLAGS, signingMethodOf } from "./signing-flags.js";

type Warn = (file: string, content: Content) => void;

function treeStatementOf(
  folder: string,
  baseUrl: string,
  out: string,
  warn: Warn,
): { statement: Buffer; listed: string } {
  const files = publishedFiles(
    folder,
    baseUrlOf(parseRemoteUrl(baseUrl)),
    (file) => file === path.resolve(out),
  );
  for (const { file, content } of files) warn(file, content);
  if (files.length === 0) throw new Problem(`${folder} holds no file to sign.`);
  return {
    statement: statementOf(files.map(({ url, content }) => subjectOf(url, content))),
    listed: count(files.length, "file"),
  };
}

/** The bundles that a file holds, one a line. */
function linesOf(file: string): string {
  const bytes = withoutConflicts(readUserFile(file, "the bundle"), file);
  const { BundleFile } =
    require("../../core/signatures/sigstore.js") as typeof import("../../core/signatures/sigstore.js");
  // Nothing is added to a file that the gate could not read.
  new BundleFile(bytes, file, DEFAULT_DEPTH);
  return asJsonLines(bytes, file);
}

function writeBundle(file: string, text: string, append: boolean | undefined): void {
  const existing = existsSync(file)
    ? readUserFile(file, "the bundle").toString("latin1").replaceAll("\0", "")
    : "";
  if (
    existing.trim() !== "" &&
    !existing.includes("vnd.dev.sigstore.bundle") &&
    !file.endsWith(".sigstore.json")
  ) {
    throw new Problem(`${file} is not a bundle, so it is not overwritten. Name another file with --out.`);
  }
  writeAtomically(file, (append && existing.trim() !== "" ? linesOf(file) : "") + text, { durable: true });
}

export const sign: CommandSpec<
  SigningFlags & { pins?: boolean; baseUrl?: string; out?: string; append?: boolean }
> = {
  usage: "sign [file|folder...]",
  summary:
    "Sign files, a published folder, or everything that the policy pins. A bundle for a folder or the pins binds each URL to its digest, and one for the pins also covers the fields of the policy that change what runs.",
  flags: [
    ...SIGNING_FLAGS,
    ["--pins", "sign the policy's pins"],
    ["--base-url <url>", "where the folder is published"],
    ["--out <file>", "the bundle to write (default for a file: FILE.sigstore.json)"],
    ["--append", "keep the signatures that the bundle has, for an entry with a threshold"],
  ],
  shared: ["baseline", "stateDir"],
  readsOwnPolicy: true,
  examples: [
    "sign flags.mjs --key release.key",
    "sign dist --base-url https://cdn.example.com/ui/ --key release.key --out dist/ui.sigstore.json",
    "sign flags.mjs --keyless --append",
    "sign --pins --key me.key --out pins.sigstore.json",
  ],
  async action(context, files, { pins, baseUrl, out, append, ...flags }) {
    const compilerOptions = context.optionalSetup()?.policy.document.compilerOptions;
    const hasFolder = files.some((file) => statSync(file, { throwIfNoEntry: false })?.isDirectory());
    const open = signingMethodOf(flags);
    const warn: Warn = (file, content) => {
      const flaw =
        content.bytes.length <= LARGEST_PARSED && readAsModule(file, content, compilerOptions).flaw;
      if (flaw) context.log.warn(`${flaw} It was signed anyway. "extmod publish" refuses such a file.`);
    };
    if ((files.length === 0) === !pins) throw usageProblem("Name files or a folder to sign, or pass --pins.");
    if (hasFolder !== (baseUrl !== undefined) || (hasFolder && files.length > 1))
      throw usageProblem("--base-url goes with exactly one folder, and says where that is published.");
    if (out === undefined ? pins || hasFolder : files.length > 1)
      throw usageProblem("--out names the one bundle for the pins, a folder or a single file.");

    if (out !== undefined && (pins || baseUrl !== undefined)) {
      if (pins) await context.loadPublishedBaselines();
      const { statement, listed } = pins
        ? await pinStatementOf(context, out)
        : treeStatementOf(files[0] as string, baseUrl as string, out, warn);
      const method = await open();
      const news = pins && existsSync(out) ? await newlyApproved(context) : [];
      writeBundle(out, await method.signStatement(statement), append);
      print(`Signed ${listed} in ${out}`, ...news);
      return true;
    }
    const contents = files.map((file) => new Content(readUserFile(file, "the file to sign")));
    const method = await open();
    for (const [index, content] of contents.entries()) {
      const bundle = out ?? `${files[index]}.sigstore.json`;
      warn(files[index] as string, content);
      writeBundle(bundle, await method.signContent(content), append);
      print(`Wrote ${bundle}`);
    }
    return true;
  },
};
