// Tells from a file's content what it is, and merges it.

import path from "node:path";
import { Problem } from "../../common/messages/problem.js";
import { decodeText, encodeText } from "../../common/text.js";
import { POLICY_FILE_NAME } from "../../core/policy/document.js";
import { BASELINE_FILE } from "../../policy/baselines.js";
import { checkPolicyText, PROJECT_FILE } from "../../policy/load.js";
import { parseManifest } from "../vendor/manifest.js";
import { isOverPins, mergeBundle, parseBundle } from "./bundle.js";
import { mergeManifest } from "./manifest.js";
import { END, MIDDLE, START, withMarkers } from "./markers.js";
import { mergePolicy } from "./policy.js";
import { type MergedText, mapThree, orProblem, type Three } from "./sides.js";

export interface MergedFile extends Omit<MergedText, "text"> {
  bytes: Buffer;
}

interface Kind {
  /** A sign of the kind that a damaged file has too. */
  sign: RegExp;
  /** May throw a `Problem`. */
  isValid(text: string, file: string): boolean;
  merge(texts: Three<string>, file: string): MergedText;
}

const [POLICY, BASELINE] = [PROJECT_FILE, BASELINE_FILE].map(
  (kind): Kind => ({
    sign: kind === PROJECT_FILE ? /"aliases"\s*:/ : /"version"\s*:/,
    isValid: (text, file) => checkPolicyText(text, file, path.dirname(file), kind).diagnostics.length === 0,
    merge: (texts, file) => mergePolicy(texts, file, kind),
  }),
) as [Kind, Kind];
const KINDS: Kind[] = [
  POLICY,
  {
    sign: /"mediaType"\s*:\s*"application\\?\/vnd\.dev\.sigstore\.bundle/,
    isValid: (text, file) => isOverPins(parseBundle(text, file)),
    merge: mergeBundle,
  },
  {
    sign: /"files"\s*:/,
    isValid: (text) => parseManifest(text, (flaw) => new Problem(flaw)) !== undefined,
    merge: mergeManifest,
  },
  BASELINE,
];

function validKindOf(bytes: Buffer, file: string): Kind | undefined {
  if (path.basename(file) === POLICY_FILE_NAME) return POLICY;
  const saved = orProblem(() => decodeText(bytes, file));
  if (saved instanceof Problem) return undefined;
  return KINDS.find(
    ({ sign, isValid }) => sign.test(saved.text) && orProblem(() => isValid(saved.text, file)) === true,
  );
}

/** Whether it is a policy, a baseline, a vendor manifest or a bundle over the pins. */
export function isMergeable(bytes: Buffer, file: string): boolean {
  return validKindOf(bytes, file) !== undefined;
}

/** Both versions between markers, so that the file cannot pass for a merged one. */
function bothVersions({ ours, theirs }: Three<Buffer>): Buffer {
  const marked = orProblem(() => {
    const saved = decodeText(ours, "ours");
    return encodeText({ ...saved, text: withMarkers(saved.text, decodeText(theirs, "theirs").text) });
  });
  if (!(marked instanceof Problem)) return marked;
  return Buffer.concat(
    [`${START}\n`, ours, `\n${MIDDLE}\n`, theirs, `\n${END}\n`].map((part) => Buffer.from(part)),
  );
}

/** `file` is its real path, which is not read. The result has our encoding. */
export function mergeFile(versions: Three<Buffer>, file: string): MergedFile {
  const merged = orProblem(() => {
    const saved = mapThree(versions, decodeText);
    const kind = validKindOf(versions.ours, file) ?? KINDS.find(({ sign }) => sign.test(saved.ours.text));
    if (!kind) throw new Problem("It is not a policy, a baseline, a vendor manifest or a signature bundle.");
    const { text, ...report } = kind.merge(
      mapThree(saved, (each) => each.text),
      file,
    );
    return { ...report, bytes: encodeText({ ...saved.ours, text }) };
  });
  if (!(merged instanceof Problem)) return merged;
  const message = `The two sides cannot be joined, so every difference between them is marked. ${merged.message}`;
  return { bytes: bothVersions(versions), conflicts: [message], warnings: [] };
}
