import { hash } from "node:crypto";
import { existsSync, rmSync, statSync } from "node:fs";
import path from "node:path";
import { bareEntry, DIGEST, type Entry, isEntry } from "../common/cache-entry.js";
import { discardFile, makeOutputFolder, namesIn, writeAtomically } from "../common/files/write.js";
import { systemCodeOf } from "../common/messages/problem.js";
import { addressOf, withEscapedCarets, withoutQuery } from "../common/url/address.js";
import { Content, hexOf, strongestHashes } from "../core/content.js";
import { decodePack, encodePack, type Pack } from "./pack.js";
import { readBounded } from "./read-bounded.js";

const ENTRY_BYTES = 1024 * 1024;

interface WriteOptions {
  /** The file only saves time or space, so a failure to write it is not worth a word. */
  isOptional: true;
}

/**
 * `blobs/` holds content under its hash, `urls/` what each URL last answered, and `packs/` whole graphs.
 * Nothing in it is trusted: whatever is damaged or unreadable counts as absent.
 */
export class Store {
  /** A write has failed. `onFirstFailure` hears of that once. */
  hasFailed = false;
  readonly folder: string;
  readonly #blobs: string;
  readonly #entries: string;
  readonly #packs: string;
  readonly #onWriteError: (error: unknown) => void;

  constructor(folder: string, onFirstFailure?: (error: unknown) => void) {
    this.folder = folder;
    this.#blobs = path.join(folder, "blobs") + path.sep;
    this.#entries = path.join(folder, "urls") + path.sep;
    this.#packs = path.join(folder, "packs") + path.sep;
    this.#onWriteError = (error) => {
      if (!this.hasFailed) onFirstFailure?.(error);
      this.hasFailed = true;
    };
  }

  blobPath(digest: string): string {
    return this.#blobs + hexOf(digest);
  }

  readBlob(digest: string, maxBytes: number): Content | undefined {
    const bytes = readBounded(this.blobPath(digest), maxBytes);
    const content = bytes && new Content(bytes);
    return content?.digest === digest ? content : undefined;
  }

  readPinned(pin: string, maxBytes: number): Content | undefined {
    for (const digest of digestsOf(pin)) {
      const content = this.readBlob(digest, maxBytes);
      if (content) return content;
    }
    return undefined;
  }

  /** A quick look that reads nothing, for deciding what to fetch ahead. */
  hasPinned(pin: string): boolean {
    return digestsOf(pin).some((digest) => existsSync(this.blobPath(digest)));
  }

  /** What a pin names. Content under a pin that is no sha384 is found through the entry of `url`. */
  readPinnedAt(url: string, pin: string, maxBytes: number): Content | undefined {
    const addressed = this.readPinned(pin, maxBytes);
    const entry = addressed ? undefined : this.readEntry(url);
    const content = addressed ?? (entry && this.readBlob(entry.digest, maxBytes));
    return content?.mismatch(pin) === undefined ? content : undefined;
  }

  writeBlob({ digest, bytes }: Content, options?: WriteOptions): void {
    this.#write(this.blobPath(digest), bytes, options);
  }

  removeBlob(digest: string): void {
    discardFile(this.blobPath(digest));
  }

  /** The graph that starts at the module with this pin. */
  readPack(pin: string, maxBytes: number): Pack {
    const file = this.#packs + hash("sha256", pin);
    return decodePack(existsSync(file) ? readBounded(file, maxBytes) : undefined);
  }

  writePack(pin: string, pack: Pack): void {
    this.#write(this.#packs + hash("sha256", pin), encodePack(pack), { isOptional: true });
  }

  /** Each entry, and the list of modules in each pack. A pack may be all that shows another project's pins. */
  *indexTexts(): Generator<string> {
    for (const name of namesIn(this.#entries))
      yield readBounded(this.#entries + name, ENTRY_BYTES)?.toString() ?? "";
    for (const name of namesIn(this.#packs))
      yield String([...decodePack(readBounded(this.#packs + name, Number.POSITIVE_INFINITY)).keys()]);
  }

  /** Whether a file stands for `key`, damaged or not. */
  hasEntry(key: string): boolean {
    return entryNamesOf(key).some((name) => existsSync(this.#entries + name));
  }

  readEntry(key: string): Entry | undefined {
    // Asking is far cheaper than failing to open.
    const name = entryNamesOf(key).find((candidate) => existsSync(this.#entries + candidate));
    const text = name && readBounded(this.#entries + name, ENTRY_BYTES)?.toString();
    if (!text) return undefined;
    const json = text.slice(text.indexOf("\n") + 1);
    if (text !== withChecksum(name, json)) return undefined;
    try {
      const { v, ...entry } = JSON.parse(json);
      return v === 1 && isEntry(entry)
        ? { ...entry, hops: entry.hops.map((hop) => addressOf(hop)) }
        : undefined;
    } catch {
      return undefined;
    }
  }

  writeEntry(key: string, entry: Entry, options?: WriteOptions): void {
    const name = hash("sha256", key);
    this.#write(this.#entries + name, withChecksum(name, JSON.stringify({ v: 1, ...entry })), options);
  }

  /** For what has no HTTP state: a signature bundle or a source map. */
  writeUnder(key: string, content: Content, options?: WriteOptions): void {
    if (!this.readBlob(content.digest, content.bytes.length)) this.writeBlob(content, options);
    if (this.readEntry(key)?.digest !== content.digest)
      this.writeEntry(key, bareEntry(content.digest), options);
  }

  removeEntry(key: string): void {
    try {
      for (const file of entryNamesOf(key).map((name) => this.#entries + name))
        if (existsSync(file)) rmSync(file, { recursive: true, force: true });
    } catch (error) {
      this.#onWriteError(error);
    }
  }

  #write(file: string, data: string | Uint8Array, options?: WriteOptions): void {
    try {
      try {
        writeAtomically(file, data);
      } catch (error) {
        const code = systemCodeOf(error);
        if (code === "ENOENT") makeOutputFolder(path.dirname(file));
        else if (statSync(file, { throwIfNoEntry: false })?.isDirectory()) rmSync(file, { recursive: true });
        else throw error;
        writeAtomically(file, data);
      }
    } catch (error) {
      if (!options?.isOptional) this.#onWriteError(error);
    }
  }
}

/** The blobs that a pin names. Only a sha384 pin names any. */
export function digestsOf(pin: string): string[] {
  if (DIGEST.test(pin)) return [pin];
  const { algorithm, digests } = strongestHashes(pin);
  return algorithm === "sha384" ? digests.map((digest) => `sha384-${digest}`) : [];
}

/** A key may hold a secret, so only its hash is stored. The other names are spellings that stores once had. */
function entryNamesOf(key: string): string[] {
  if (!/[%^~]/.test(key)) return [hash("sha256", key)];
  const head = withoutQuery(key);
  const heads = [
    head,
    head.replace(/%\w\w/g, (escaped) => escaped.toLowerCase()),
    head.replaceAll("~", "%7E"),
  ];
  const spellings = heads.map((spelled) => spelled + key.slice(head.length));
  return [...new Set([...spellings, ...spellings.map(withEscapedCarets)])].map((text) =>
    hash("sha256", text),
  );
}

/** The checksum catches damage and swapped files. It is no defence against someone who can write here. */
function withChecksum(name: string, json: string): string {
  return `${hash("sha256", name + json)}\n${json}`;
}
