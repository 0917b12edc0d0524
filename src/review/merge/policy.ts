import path from "node:path";
import { Problem } from "../../common/messages/problem.js";
import { type BaselineDocument, emptyDocument, type PolicyDocument } from "../../core/policy/document.js";
import { folderUrl } from "../../core/policy/layer.js";
import { checkPolicyText, type FileKind, parsePolicy } from "../../policy/load.js";
import { findMistakes } from "../../policy/meaning.js";
import { mergeDocuments, nameOfPath } from "./document.js";
import { linkConflicts } from "./links.js";
import { withMarkers } from "./markers.js";
import { type Conflict, type MergedText, mapThree, type Side, type Three } from "./sides.js";
import { signingWarnings } from "./signing.js";
import { writeMerged } from "./text.js";
import { type AnyDocument, versionOf } from "./version.js";
import { wideningConflicts } from "./widenings.js";

const EMPTY_BASELINE: BaselineDocument = { version: "1.0" };

/** What is wrong only in the joined file, such as an entry that names a signer which the other side has removed. */
function mistakesIn(document: AnyDocument, folder: string): Conflict[] {
  return findMistakes(document as PolicyDocument, folderUrl(folder)).map(({ id, path: keys, message }) => {
    const place = keys.slice(0, keys[0] === "policy" ? 3 : 1).map(String);
    if (id === "unknown-signer")
      return {
        message: `One side removes a signer that the other names in ${nameOfPath(place)}. Keep the signer, or name another.`,
        paths: [place, ["signers"]],
      };
    return {
      message: `Together the two sides make ${nameOfPath(place)} invalid. ${message}`,
      paths: [place],
    };
  });
}

/** Merges a policy or a baseline. `file` is its real path. Throws a `Problem` when a version is invalid. */
export function mergePolicy(texts: Three<string>, file: string, kind: FileKind): MergedText {
  const folder = path.dirname(file);
  const documents = mapThree(texts, (text, name): AnyDocument => {
    if (name !== "base" || text.trim() !== "") return parsePolicy(Buffer.from(text), name, folder, kind);
    return kind.role === "policy" ? emptyDocument() : EMPTY_BASELINE;
  });
  const { document, conflicts: clashes } = mergeDocuments(documents);
  const mistakes = mistakesIn(document, folder);
  const conflicts = [...clashes, ...mistakes];
  const versions = {
    ...mapThree(documents, (each) => versionOf(each, file)),
    merged: versionOf(document, file),
  };
  // These run after a clash too, since whoever resolves that by hand would not see them.
  if (mistakes.length === 0) conflicts.push(...wideningConflicts(versions), ...linkConflicts(versions));

  if (conflicts.length > 0) {
    const held = conflicts.flatMap(({ paths }) => paths);
    const textOf = (side: Side): string => writeMerged(texts, mergeDocuments(documents, side, held).document);
    const messages = [...new Set(conflicts.map(({ message }) => message))];
    return { text: withMarkers(textOf("ours"), textOf("theirs")), conflicts: messages, warnings: [] };
  }
  const text = writeMerged(texts, document);
  const [flaw] = checkPolicyText(text, file, folder, kind).diagnostics;
  if (flaw) throw new Problem(`The joined ${kind.role} would be invalid. ${flaw.message}`);
  return { text, conflicts: [], warnings: signingWarnings(versions) };
}
