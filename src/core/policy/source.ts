import type { Mirror } from "../../common/url/mirrors.js";
import type { BaselineLocation, Revocation } from "./document.js";
import type { LayerSource } from "./layer.js";

/** A baseline that has been read. Its document has a project's shape, with empty sections where the file has none. */
export interface BaselineSource extends LayerSource {
  /** Its path or its URL. No other baseline of the policy has this name. */
  name: string;
  /** False when the file has no `policy`. */
  restrictsUrls: boolean;
  isReportOnly: boolean;
  /** The release that a published baseline came from. */
  sequence?: number;
}

/** A published baseline that is named, and is not at hand. */
export interface MissingBaseline {
  location: BaselineLocation;
  /** The file that names it, and defines its signers. */
  namedBy: LayerSource;
  /** The keys and identities that other baselines revoke, and that therefore cannot sign it. */
  revokedElsewhere?: Revocation[];
  /** As in `PolicySource`. */
  extraMirrors?: Mirror[];
  /** Why it could not be had, once that has been tried. */
  why?: string;
}

/** A URL and the local one that `--override` puts in its place, as `lookupKey` spells them. A folder ends in a slash. */
export type LocalOverride = [url: string, local: string];

/** All that defines a policy, as plain data that can be sent to another thread. */
export interface PolicySource extends LayerSource {
  /** Strict mode, asked for from outside the file. */
  strict?: boolean;
  /** The flags and variables that widen the policy, each with its value, for the audit log. */
  overrides?: string[];
  /** The mirrors that a flag or a variable adds to those of the file. */
  extraMirrors?: Mirror[];
  /** They apply only while `whatForbidsOverrides` finds nothing. */
  localOverrides?: LocalOverride[];
  /** The baseline files that flags and variables name. */
  outsideBaselines?: string[];
  baselines?: BaselineSource[];
  /** While there is one, every remote import is denied. */
  missingBaselines?: MissingBaseline[];
  /** A command is looking for what to pin, and nothing runs under this policy. */
  isProvisional?: boolean;
  /** That command may pin CommonJS. */
  takesCommonJs?: boolean;
}

/** The project's file, and each baseline that is at hand. */
export function allSources(source: PolicySource): LayerSource[] {
  return [source, ...(source.baselines ?? [])];
}

/** The project's file, and each baseline that is not report-only. */
export function enforcedSources(source: PolicySource): LayerSource[] {
  return [source, ...(source.baselines ?? []).filter(({ isReportOnly }) => !isReportOnly)];
}

/** The path of the project's file, and of each baseline that is a file. */
export function policyFilesOf(source: PolicySource): string[] {
  return allSources(source).flatMap(({ file }) => file ?? []);
}

export function revokedSignersOf({ document: { revoked = [] } }: LayerSource): Revocation[] {
  return revoked.filter(({ key, identity }) => key ?? identity);
}

export function isStrict(source: PolicySource): boolean {
  return source.strict === true || enforcedSources(source).some(({ document }) => document.strict);
}

export function namesBaseline({ document, outsideBaselines }: PolicySource): boolean {
  return document.baseline !== undefined || outsideBaselines !== undefined;
}

/** What keeps `--override` from applying under this policy, if anything does. */
export function whatForbidsOverrides(source: PolicySource): string | undefined {
  if (namesBaseline(source)) return "a baseline";
  return isStrict(source) ? "strict mode" : undefined;
}

/** The project's own entries, in the same mode, with no baseline and nothing revoked. Nothing may run under this. */
export function ownEntriesOf(source: PolicySource): PolicySource {
  const document = { ...source.document, revoked: undefined, denyDependencies: undefined };
  return { ...source, document, strict: isStrict(source), baselines: undefined, missingBaselines: undefined };
}
