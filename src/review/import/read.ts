import { readUserFile } from "../../common/files/text-file.js";
import { checkDepth } from "../../common/json/json.js";
import { parseLeniently } from "../../common/json/syntax.js";
import { Problem } from "../../common/messages/problem.js";
import { decodeText } from "../../common/text.js";
import type { Policy } from "../../core/policy/policy.js";

export function readImportedText(file: string, policy: Policy): string {
  return decodeText(readUserFile(file, "the file to import", policy.limit("lockBytes")), file).text;
}

export function parseImported(text: string, file: string, policy: Policy): unknown {
  checkDepth(text, file, policy.limit("jsonDepth"));
  return parseLeniently(
    text,
    (line, cause) =>
      new Problem(`${file} is not valid JSON on line ${line}. ${cause} The policy is unchanged.`),
  );
}

export function readImported(file: string, policy: Policy): unknown {
  return parseImported(readImportedText(file, policy), file, policy);
}
