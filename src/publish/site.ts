import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync } from "node:fs";
import path from "node:path";
import type { FileLock } from "../common/files/edit-file.js";
import { lockFile } from "../common/files/edit-file.js";
import { readUserFile } from "../common/files/text-file.js";
import { removeFile, writeAtomically } from "../common/files/write.js";
import { messageOf, Problem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { Content } from "../core/content.js";
import { DEFAULT_DEPTH } from "../core/policy/document.js";
import type { Release } from "../core/release/manifest.js";
import { contentPathOf, MANIFEST_NAME, releaseOf } from "../core/release/manifest.js";
import type { BundleFile } from "../core/signatures/bundle-file.js";

/** A manifest as the site holds it. */
export interface SiteManifest {
  content: Content;
  bundles: BundleFile;
  release: Release;
}

const HISTORY = "releases";
const PAST_NAME = /^(\d+)-[\da-f]{96}$/;
const CONTENT_NAME = /^[\da-f]{96}$/;
/** What `writeAtomically` leaves when it is killed. */
const LEFTOVER = /^(?:release\.sigstore\.json|(?:\d+-)?[\da-f]{96})\.\d+-\w+\.tmp$/;
const RENEW_LOCK_MS = 5000;
const SECOND_MS = 1000;

export function parseManifest(bytes: Buffer, name: string): SiteManifest {
  const { BundleFile } =
    require("../core/signatures/sigstore.js") as typeof import("../core/signatures/sigstore.js");
  const bundles = new BundleFile(bytes, name, DEFAULT_DEPTH);
  try {
    return { content: new Content(bytes), bundles, release: releaseOf(bundles) };
  } catch (error) {
    throw new Problem(`${name} is not a release manifest: ${messageOf(error)}.`);
  }
}

/**
 * The folder that a static host serves: `files/` has content under its hash, `releases/` each manifest there
 * has been, and one rename of the manifest makes a release the current one.
 */
export class Site {
  readonly folder: string;
  readonly #manifestFile: string;
  #lock: FileLock | undefined;
  #parsed: SiteManifest | undefined;

  constructor(folder: string) {
    this.folder = folder;
    this.#manifestFile = path.join(folder, MANIFEST_NAME);
  }

  /** Undefined when there is none, or it is damaged. */
  get manifest(): SiteManifest | undefined {
    try {
      // Another publisher may have replaced it, so it is read each time, and parsed only when it differs.
      const bytes = readUserFile(this.#manifestFile, "the release manifest");
      if (!this.#parsed?.content.bytes.equals(bytes)) this.#parsed = parseManifest(bytes, MANIFEST_NAME);
      return this.#parsed;
    } catch (error) {
      if (error instanceof Problem) return undefined;
      throw error;
    }
  }

  /** The sequence of each release that it holds, newest first. */
  get sequences(): number[] {
    const past = this.#namesIn(HISTORY, PAST_NAME).map((name) => Number.parseInt(name, 10));
    return [...new Set([...past, this.manifest?.release.sequence ?? []].flat())].sort((a, b) => b - a);
  }

  /** It has a manifest, of which not even the sequence can be read. */
  get isUnreadable(): boolean {
    return existsSync(this.#manifestFile) && this.sequences.length === 0;
  }

  manifestOf(sequence: number): SiteManifest {
    const { manifest } = this;
    if (manifest?.release.sequence === sequence) return manifest;
    const name = this.#namesIn(HISTORY, PAST_NAME).find((past) => past.startsWith(`${sequence}-`));
    if (name === undefined)
      throw new Problem(
        `${this.folder} has no release ${sequence}. "extmod publish --list" shows those that it has.`,
      );
    try {
      const file = path.join(this.folder, HISTORY, name);
      return parseManifest(readUserFile(file, "the release manifest"), shortPath(file));
    } catch (error) {
      throw new Problem(
        `${messageOf(error)} Restore that file, or delete it to give up release ${sequence}.`,
      );
    }
  }

  /** Undefined when it is missing or damaged. */
  readContent(digest: string): Content | undefined {
    const file = path.join(this.folder, contentPathOf(digest));
    const content = existsSync(file) ? new Content(readFileSync(file)) : undefined;
    return content?.digest === digest ? content : undefined;
  }

  /** Runs `work` while no other publisher changes the site. */
  async change<T>(work: () => Promise<T> | T): Promise<T> {
    mkdirSync(this.folder, { recursive: true });
    const lock = lockFile(this.#manifestFile);
    const timer = setInterval(lock.renew, RENEW_LOCK_MS);
    this.#lock = lock;
    try {
      for (const folder of ["", HISTORY, "files"]) this.#remove(folder, this.#namesIn(folder, LEFTOVER));
      return await work();
    } finally {
      clearInterval(timer);
      lock.release();
    }
  }

  /** Gives whether the site lacked it. */
  addContent(content: Content): boolean {
    if (this.readContent(content.digest)) return false;
    this.#write(contentPathOf(content.digest), content.bytes);
    return true;
  }

  /** Until the rename in here, a consumer sees the release before. */
  setManifest(manifest: SiteManifest): void {
    const before = this.manifest;
    // A publisher may have been killed before it got to this.
    if (before) this.#archive(before);
    const modified = statSync(this.#manifestFile, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    this.#write(MANIFEST_NAME, manifest.content.bytes);
    // Last-Modified and many an ETag count whole seconds, and would hide a second release within one.
    const next = new Date(modified + SECOND_MS + 1);
    if (next.getTime() > Date.now()) utimesSync(this.#manifestFile, next, next);
    this.#archive(manifest);
  }

  /** Drops all but the newest `keep` releases and the current one, and each file that none of those lists. */
  prune(keep: number): { releases: number; files: number } {
    const kept = new Set([...this.sequences.slice(0, keep), this.manifest?.release.sequence ?? []].flat());
    const listed = [...kept].flatMap((sequence) => [...this.manifestOf(sequence).release.files.values()]);
    const needed = new Set(listed.map(({ digest }) => contentPathOf(digest)));
    // Manifests go first, so that none is left without its files.
    const releases = this.#remove(
      HISTORY,
      this.#namesIn(HISTORY, PAST_NAME).filter((name) => !kept.has(Number.parseInt(name, 10))),
    );
    const files = this.#remove(
      "files",
      this.#namesIn("files", CONTENT_NAME).filter((name) => !needed.has(`files/${name}`)),
    );
    return { releases, files };
  }

  #archive({ release, content }: SiteManifest): void {
    const name = `${release.sequence}-${content.hex("sha384")}`;
    const held = this.#namesIn(HISTORY, PAST_NAME).filter((past) => past.startsWith(`${release.sequence}-`));
    if (!held.includes(name)) this.#write(`${HISTORY}/${name}`, content.bytes);
    // The same release, with fewer signatures.
    this.#remove(
      HISTORY,
      held.filter((past) => past !== name),
    );
  }

  #namesIn(folder: string, pattern: RegExp): string[] {
    const full = path.join(this.folder, folder);
    return existsSync(full) ? readdirSync(full).filter((name) => pattern.test(name)) : [];
  }

  #write(name: string, bytes: Buffer): void {
    this.#requireLock();
    const file = path.join(this.folder, name);
    mkdirSync(path.dirname(file), { recursive: true });
    writeAtomically(file, bytes, { durable: true });
  }

  #remove(folder: string, names: string[]): number {
    for (const name of names) {
      this.#requireLock();
      removeFile(path.join(this.folder, folder, name));
    }
    return names.length;
  }

  #requireLock(): void {
    if (!this.#lock?.renew())
      throw new Problem(
        `Another publisher took ${this.folder} over while this one was held up. Run it again.`,
      );
  }
}
