// What a publisher can do to a site. Each runs under the site's lock.

import { asJsonLines } from "../common/json/lines.js";
import { Problem } from "../common/messages/problem.js";
import type { Address } from "../common/url/address.js";
import type { Content } from "../core/content.js";
import type { Format } from "../core/policy/document.js";
import type { Release } from "../core/release/manifest.js";
import { MANIFEST_NAME, RELEASE_PREDICATE } from "../core/release/manifest.js";
import { isRejection } from "../core/signatures/rejection.js";
import type { Signer } from "../core/signatures/sigstore.js";
import type { Statement } from "../core/signatures/statement.js";
import type { SigningMethod } from "../signing/sign.js";
import { statementOf, subjectOf } from "../signing/sign.js";
import { DEFAULT_LIFETIME_MS } from "./expiry.js";
import type { Site, SiteManifest } from "./site.js";
import { parseManifest } from "./site.js";

/** What a new release is to hold. */
export interface Draft {
  base: Address;
  files: { url: Address; content: Content; format: Format }[];
  /** The release that it repeats. */
  source?: Release;
}

export interface Terms {
  method: SigningMethod;
  expiryOf?: (published: number) => number;
  sequence?: number;
}

function nextSequence(site: Site, wanted: number | undefined): number {
  const [highest = 0] = site.sequences;
  if (site.isUnreadable && wanted === undefined)
    throw new Problem(
      `The release manifest in ${site.folder} is damaged, so its sequence is not known. Give the next one with --sequence.`,
    );
  const sequence = wanted ?? highest + 1;
  if (sequence > highest && Number.isSafeInteger(sequence)) return sequence;
  throw new Problem(
    `${site.folder} has reached the sequence ${highest}, and a release needs a higher one. After a stolen key, publish to an empty folder with a new key.`,
  );
}

function statementFor({ base, files, source }: Draft, sequence: number, { expiryOf }: Terms): Buffer {
  const published = Date.now();
  const lifetime = Math.max(DEFAULT_LIFETIME_MS, source ? source.expires - source.published : 0);
  return statementOf(
    files.map(({ url, content }) => subjectOf(url, content)),
    RELEASE_PREDICATE,
    {
      baseUrl: base,
      sequence,
      origin: source?.origin ?? sequence,
      published: new Date(published).toISOString(),
      expires: new Date(expiryOf?.(published) ?? published + lifetime).toISOString(),
      formats: Object.fromEntries(files.map(({ url, format }) => [url.slice(base.length), format])),
    },
  );
}

/** Gives the new release, and how many files the site did not have. */
export async function addRelease(
  site: Site,
  draft: Draft,
  terms: Terms,
): Promise<{ release: Release; added: number }> {
  const before = site.manifest?.release.base ?? draft.base;
  if (before !== draft.base)
    throw new Problem(
      `${site.folder} is published at ${before} and not at ${draft.base}. Drop --base-url, or name another folder with --out.`,
    );
  const statement = statementFor(draft, nextSequence(site, terms.sequence), terms);
  const manifest = parseManifest(
    Buffer.from(await terms.method.signStatement(statement)),
    "The new release manifest",
  );
  const added = draft.files.filter(({ content }) => site.addContent(content)).length;
  site.setManifest(manifest);
  return { release: manifest.release, added };
}

export function currentManifest(site: Site): SiteManifest {
  const { manifest } = site;
  if (manifest) return manifest;
  throw new Problem(
    `${site.folder} has no ${MANIFEST_NAME} that can be read. Publish a folder to it, or name a release for --rollback.`,
  );
}

/** The last release before the current files were first published, so that a second rollback goes further back. */
export function rollbackTarget(site: Site): SiteManifest {
  const { origin, contentId } = currentManifest(site).release;
  for (const sequence of site.sequences.filter((past) => past < origin)) {
    const manifest = site.manifestOf(sequence);
    if (manifest.release.contentId !== contentId) return manifest;
  }
  throw new Problem(
    `${site.folder} has no earlier release with other files. "extmod publish --list" shows those that it has.`,
  );
}

/** Whoever can write the site must not get their own files signed, so a manifest is signed again only on a signer's word. */
export function requireSignedBy({ bundles, release }: SiteManifest, signers: Signer[]): void {
  const verdict = bundles.findSigners(undefined, signers, { now: Date.now() });
  if (!isRejection(verdict)) return;
  throw new Problem(
    `Release ${release.sequence} is not signed by ${signers.map(({ name }) => name).join(" or ")}: ${verdict.reason}. Nothing is changed. Name who did sign it with --trust, or publish the folder again.`,
  );
}

export function draftOf(site: Site, source: Release): Draft {
  const files = [...source.files.values()].map(({ url, digest, format }) => {
    const content = site.readContent(digest);
    if (content) return { url, content, format };
    throw new Problem(
      `${site.folder} no longer has the file that release ${source.sequence} lists for ${url}. Nothing is changed. Publish the folder again.`,
    );
  });
  return { base: source.base, files, source };
}

/** Adds a signature to the current manifest. False when it has this signer's already. */
export async function addSignature(
  site: Site,
  { content, bundles }: SiteManifest,
  method: SigningMethod,
): Promise<boolean> {
  if (!isRejection(bundles.findSigners(undefined, [await method.asSigner()], { now: Date.now() })))
    return false;
  const line = await method.signStatement((bundles.statements[0] as Statement).payload);
  site.setManifest(
    parseManifest(Buffer.from(asJsonLines(content.bytes, MANIFEST_NAME) + line), "The new release manifest"),
  );
  return true;
}
