// Reads baselines, and follows the chain in which one names the next.

import { validate as isValid } from "generated:baseline-check";
import path from "node:path";
import { readUserFile } from "../common/files/text-file.js";
import { isRecord } from "../common/json/json.js";
import { Problem } from "../common/messages/problem.js";
import { decodeText } from "../common/text.js";
import { looksRemote } from "../common/url/address.js";
import {
  type BaselineDocument,
  emptyDocument,
  POLICY_FILE_NAME,
  type PolicyDocument,
  SECTIONS,
  signerFilesOf,
} from "../core/policy/document.js";
import type { LayerSource } from "../core/policy/layer.js";
import {
  type BaselineSource,
  type MissingBaseline,
  type PolicySource,
  revokedSignersOf,
} from "../core/policy/source.js";
import { loadSigner } from "../core/signatures/signatures.js";
import { checkPolicyText, type FileKind, parsePolicy, policySizeLimit, readPolicyFile } from "./load.js";
import { openPolicy } from "./open.js";

export const BASELINE_FILE: FileKind = { role: "baseline", isValid };

type Found = Omit<LayerSource, "document"> & { document: BaselineDocument };

/** A baseline's document in a project's shape, which is how the core reads every layer. */
export function asPolicyDocument({ reportOnly: _, policy, ...rest }: BaselineDocument): PolicyDocument {
  return { ...rest, aliases: {}, policy: { scopes: {}, resources: {}, ...policy } };
}

export function toBaselineSource(
  name: string,
  { document, folder, file, bytes, files }: Found,
): BaselineSource {
  return {
    name,
    document: asPolicyDocument(document),
    folder,
    file,
    bytes,
    files,
    restrictsUrls: document.policy !== undefined,
    isReportOnly: document.reportOnly === true,
  };
}

/** Throws a `Problem`. The name has the real folder, so a baseline that is named in two ways is read as one. */
export function readBaselineFile(file: string): BaselineSource {
  const found = readPolicyFile<BaselineDocument>(file, BASELINE_FILE);
  return toBaselineSource(path.join(found.folder, path.basename(file)), found);
}

/** The path of the baseline that a file names, unless that one is published. */
export function baselineFileOf({ document: { baseline }, folder }: LayerSource): string | undefined {
  return typeof baseline === "string" ? path.resolve(folder, baseline) : undefined;
}

/**
 * The project's policy with every baseline file that it leads to, or that is named from outside. A published
 * baseline is listed as missing, so nothing remote loads until that has been downloaded.
 */
export function withBaselineFiles(project: PolicySource, read = readBaselineFile): PolicySource {
  const baselines = new Map<string, BaselineSource>();
  const missingBaselines: MissingBaseline[] = [];
  const add = (file: string): void => {
    const baseline = read(file);
    if (baselines.has(baseline.name)) return;
    baselines.set(baseline.name, baseline);
    follow(baseline);
  };
  const follow = (namedBy: LayerSource): void => {
    const { baseline: location } = namedBy.document;
    const file = baselineFileOf(namedBy);
    if (file !== undefined) add(file);
    else if (typeof location === "object") missingBaselines.push({ location, namedBy });
  };
  const noteRevokedSigners = (): void => {
    for (const named of missingBaselines)
      named.revokedElsewhere ??= [...baselines.values()].flatMap(revokedSignersOf);
  };
  // To revoke a baseline's signer stops its updates, so what the project names has no say in what is named from outside.
  for (const file of project.outsideBaselines ?? []) add(file);
  noteRevokedSigners();
  follow(project);
  noteRevokedSigners();
  return { ...project, baselines: [...baselines.values()], missingBaselines };
}

/** What a baseline cannot hold once it is published, because it then lies in no folder of this machine. */
export function unpublishableFlaws({ baseline, policy = {} }: BaselineDocument): string[] {
  const flaws = SECTIONS.flatMap((section) =>
    Object.entries(policy[section] ?? {}).flatMap(([key, { bundle }]) => {
      if (!looksRemote(key))
        return `A published baseline cannot have an entry for the local path "${key}". Take it out.`;
      return bundle === undefined || looksRemote(bundle)
        ? []
        : `In a published baseline, the "bundle" of "${key}" must be a URL. Without one, each project's own bundle is used.`;
    }),
  );
  if (typeof baseline === "string")
    flaws.push(
      'A published baseline cannot name a further one by its path. Write { "url": …, "signers": […] }.',
    );
  return flaws;
}

/**
 * A baseline from a release. `beside` gives another file of that release, such as a key. Throws a `Problem` for
 * whatever would keep the baseline from working.
 */
export function parsePublishedBaseline(
  url: string,
  bytes: Uint8Array,
  folder: string,
  beside: (written: string) => Uint8Array | undefined,
): BaselineSource {
  const document = parsePolicy<BaselineDocument>(bytes, url, folder, BASELINE_FILE);
  const flaws = unpublishableFlaws(document);
  if (flaws.length > 0) throw new Problem(flaws.join(" "));
  const read = (written: string): [string, Uint8Array] => {
    const found = beside(written);
    if (!found)
      throw new Problem(`It names ${written}, which is not in the release. Publish that file with it.`);
    return [written, found];
  };
  const files = new Map(signerFilesOf(document).map(read));
  const layer = openPolicy({ document: { ...emptyDocument(), signers: document.signers }, folder, files });
  for (const name of Object.keys(document.signers ?? {})) loadSigner(layer, name, readUserFile);
  return toBaselineSource(url, { document, folder, bytes, files });
}

/** Whether a file that a command is given is a baseline. A project's policy must have `aliases`, and a baseline cannot. */
export function isBaseline(file: string, bytes: Uint8Array): boolean {
  if (path.basename(file) === POLICY_FILE_NAME) return false;
  const { value } = checkPolicyText(decodeText(bytes, file).text, file, path.dirname(file), BASELINE_FILE);
  return isRecord(value) && !("aliases" in value);
}

export function isBaselineFile(file: string): boolean {
  return isBaseline(file, readUserFile(file, "the policy", policySizeLimit()));
}
