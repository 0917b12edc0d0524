// Reads a release manifest: the signed in-toto statement that lists a release's files.

import { hash } from "node:crypto";
import { isRecord } from "../../common/json/json.js";
import type { Address } from "../../common/url/address.js";
import { addressOf, isRemote, withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { hexOf } from "../content.js";
import { MEDIA_TYPES } from "../format.js";
import type { Format } from "../policy/document.js";
import type { BundleFile } from "../signatures/bundle-file.js";

export const MANIFEST_NAME = "release.sigstore.json";
export const RELEASE_PREDICATE = "urn:extmod:release:v1";
/** Each signature costs a check, and a server chooses how many it sends. */
const MOST_SIGNATURES = 32;

export interface ReleasedFile {
  url: Address;
  /** Its sha384 SRI string. */
  digest: string;
  format: Format;
}

export interface Release {
  base: Address;
  sequence: number;
  /** The sequence under which these files were published from a folder. A rollback or a renewal keeps it. */
  origin: number;
  /** In epoch milliseconds. */
  published: number;
  expires: number;
  /** By `lookupKey`. */
  files: Map<string, ReleasedFile>;
  /** The hash of the statement, which is the same whoever has signed it. */
  id: string;
  /** The hash of `files`, which a rollback and a renewal repeat. */
  contentId: string;
}

/** Where a site keeps content, below its base. With no extension, no host takes it for something to minify. */
export function contentPathOf(digest: string): string {
  return `files/${hexOf(digest)}`;
}

export function contentIdOf(files: Iterable<ReleasedFile>): string {
  return hash(
    "sha256",
    [...files]
      .map(({ url, digest, format }) => `${url} ${digest} ${format}`)
      .sort()
      .join("\n"),
  );
}

export function listedAt({ files }: Release, url: string): ReleasedFile | undefined {
  return files.get(lookupKey(withoutQuery(url)));
}

const isSequence = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) > 0;
const timeOf = (value: unknown): number => (typeof value === "string" ? Date.parse(value) : Number.NaN);

function fileOf(subject: unknown, base: string, formats: Record<string, unknown>): ReleasedFile {
  const { name, digest } = isRecord(subject) ? subject : {};
  const sha384 = isRecord(digest) ? digest.sha384 : undefined;
  if (
    typeof name !== "string" ||
    !name.startsWith(base) ||
    typeof sha384 !== "string" ||
    !/^[\da-f]{96}$/.test(sha384)
  )
    throw new Error("one of its subjects has no URL below its base, or no sha384");
  const format = formats[name.slice(base.length)];
  // A format that a later version adds never runs here.
  // Only the policy can say that a file is to run as CommonJS.
  const isKnown = typeof format === "string" && format !== "commonjs" && Object.hasOwn(MEDIA_TYPES, format);
  return {
    url: addressOf(name),
    digest: `sha384-${Buffer.from(sha384, "hex").toString("base64")}`,
    format: isKnown ? (format as Format) : "data",
  };
}

/** The release that every signature of a manifest is over. It verifies none of them. Throws an error that says what is wrong. */
export function releaseOf({ statements }: BundleFile, before?: Release): Release {
  const [first] = statements;
  if (first?.predicateType !== RELEASE_PREDICATE) throw new Error("it is a signature of another kind");
  if (statements.length > MOST_SIGNATURES) throw new Error(`it has more than ${MOST_SIGNATURES} signatures`);
  if (!statements.every((statement) => statement?.payload.equals(first.payload)))
    throw new Error("its signatures are not all of one release");
  const { subject, predicate } = JSON.parse(first.payload.toString());
  const { baseUrl, sequence, origin, published, expires, formats } = isRecord(predicate) ? predicate : {};
  const times = { published: timeOf(published), expires: timeOf(expires) };
  if (typeof baseUrl !== "string" || !isRemote(baseUrl) || !baseUrl.endsWith("/") || !isRecord(formats))
    throw new Error("it has no base URL, or no formats");
  if (!isSequence(sequence) || !isSequence(origin) || Number.isNaN(times.published + times.expires))
    throw new Error("it has no sequence, or no expiry");
  // Running code may hold on to each release, so what has not changed is kept once.
  const files = (subject as unknown[]).map((item) => {
    const file = fileOf(item, baseUrl, formats);
    const same = before?.files.get(file.url);
    return same?.url === file.url && same.digest === file.digest && same.format === file.format ? same : file;
  });
  return {
    base: addressOf(baseUrl),
    sequence,
    origin,
    ...times,
    files: new Map(files.map((file) => [lookupKey(file.url), file])),
    id: hash("sha256", first.payload),
    contentId: contentIdOf(files),
  };
}
