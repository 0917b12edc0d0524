// One version of a policy or a baseline, with none of the files that it names. During a merge, those on the disk
// may be of either side.

import path from "node:path";
import { pathToFileURL } from "node:url";
import {
  type BaselineDocument,
  emptyDocument,
  type PolicyDocument,
  signerFilesOf,
} from "../../core/policy/document.js";
import type { LayerSource } from "../../core/policy/layer.js";
import type { Policy } from "../../core/policy/policy.js";
import type { PolicySource } from "../../core/policy/source.js";
import { asPolicyDocument, toBaselineSource } from "../../policy/baselines.js";
import { openPolicy } from "../../policy/open.js";
import type { Change } from "../diff/change.js";
import { diffPolicies } from "../diff/diff.js";
import type { Three } from "./sides.js";

export type AnyDocument = PolicyDocument | BaselineDocument;

export interface Version {
  document: AnyDocument;
  /** The real path of the file. */
  file: string;
  /** Its own entries and import map. Nothing is revoked, so that a revocation hides no other change. */
  policy: Policy;
}

export type Versions = Three<Version> & { merged: Version };

export const isProject = (document: AnyDocument): document is PolicyDocument => "aliases" in document;

export function versionOf(document: AnyDocument, file: string): Version {
  const own = isProject(document) ? document : asPolicyDocument(document);
  const entries = { ...own, strict: false, revoked: undefined, denyDependencies: undefined };
  return { document, file, policy: openPolicy({ document: entries, folder: path.dirname(file) }) };
}

function sourceOf(document: AnyDocument, file: string): PolicySource {
  const folder = path.dirname(file);
  // Each path stands for its file's content, so keys compare by where they lie.
  const files = new Map(signerFilesOf(document).map((written) => [written, Buffer.from(written)]));
  const baseline = isProject(document)
    ? undefined
    : toBaselineSource(file, { document, folder, file, files });
  const layer: LayerSource = baseline ?? { document: document as PolicyDocument, folder, file, files };
  // A baseline file that is not read is compared as a published one is: it may demand anything.
  const location =
    typeof document.baseline === "string"
      ? { url: pathToFileURL(path.resolve(folder, document.baseline)).href, signers: [] }
      : document.baseline;
  const missingBaselines = location ? [{ location, namedBy: layer }] : [];
  return baseline
    ? { document: emptyDocument(), folder, baselines: [baseline], missingBaselines }
    : { ...layer, missingBaselines };
}

/** What `policy diff` says that `after` newly allows. */
export function wideningsBetween(before: AnyDocument, after: AnyDocument, file: string): Change[] {
  return diffPolicies(sourceOf(before, file), sourceOf(after, file)).filter(({ widens }) => widens);
}
