import { hash } from "node:crypto";
import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  openSync,
  readdirSync,
  readSync,
  rmSync,
} from "node:fs";
import path from "node:path";
import { makeOutputFolder, writeAtomically } from "../common/files/write.js";
import { systemCodeOf } from "../common/messages/problem.js";
import { Content, strongestHashes } from "../verify/content.js";
import { DIGEST, type Entry, isEntry } from "./entry.js";
import { decodePack, encodePack, type Pack } from "./pack.js";

const ENTRY_BYTES = 1024 * 1024;
const SMALL_FILE_BYTES = 64 * 1024;
const SLAB_BYTES = 4 * SMALL_FILE_BYTES;
/** Small files are read side by side into one buffer, with no call to learn their size and no copy. */
let slab = Buffer.alloc(0);
let used = 0;

/**
 * `blobs/` holds content under its hash, `urls/` what each URL last answered, and `packs/` whole graphs.
 * Nothing in it is trusted: whatever is damaged or unreadable counts as absent.
 */
export class Store {
  readonly #blobs: string;
  readonly #entries: string;
  readonly #packs: string;
  readonly #onWriteError: (error: unknown) => void;

  constructor(folder: string, onWriteError: (error: unknown) => void) {
    this.#blobs = path.join(folder, "blobs") + path.sep;
    this.#entries = path.join(folder, "urls") + path.sep;
    this.#packs = path.join(folder, "packs") + path.sep;
    this.#onWriteError = onWriteError;
  }

  blobPath(digest: string): string {
    return this.#blobs + Buffer.from(digest.slice("sha384-".length), "base64").toString("hex");
  }

  readBlob(digest: string, maxBytes: number): Content | undefined {
    const bytes = readBounded(this.blobPath(digest), maxBytes);
    const content = bytes && new Content(bytes);
    return content?.digest === digest ? content : undefined;
  }

  readPinned(pin: string, maxBytes: number): Content | undefined {
    for (const digest of addressesOf(pin)) {
      const content = this.readBlob(digest, maxBytes);
      if (content) return content;
    }
    return undefined;
  }

  /** A quick look that reads nothing, for deciding what to fetch ahead. */
  hasPinned(pin: string): boolean {
    return addressesOf(pin).some((digest) => existsSync(this.blobPath(digest)));
  }

  writeBlob({ digest, bytes }: Content): void {
    this.#write(this.blobPath(digest), bytes);
  }

  /** The graph that starts at the module with this pin. */
  readPack(pin: string, maxBytes: number): Pack {
    const file = this.#packs + hash("sha256", pin);
    return decodePack(existsSync(file) ? readBounded(file, maxBytes) : undefined);
  }

  /** A pack only saves time, so a failure to write one is not worth a word. */
  writePack(pin: string, pack: Pack): void {
    this.#write(this.#packs + hash("sha256", pin), encodePack(pack), () => undefined);
  }

  listEntries(): Set<string> {
    try {
      return new Set(readdirSync(this.#entries));
    } catch {
      return new Set();
    }
  }

  /** `key` may hold a secret, so only its hash is stored. `listed` is what `listEntries` gave. */
  readEntry(key: string, listed?: Set<string>): Entry | undefined {
    if (listed?.size === 0) return undefined;
    const name = hash("sha256", key);
    // Asking is far cheaper than failing to open.
    const isThere = listed?.has(name) ?? existsSync(this.#entries + name);
    const bytes = isThere ? readBounded(this.#entries + name, ENTRY_BYTES) : undefined;
    if (!bytes) return undefined;
    const text = bytes.toString();
    const json = text.slice(text.indexOf("\n") + 1);
    if (text !== sealEntry(name, json)) return undefined;
    try {
      const { v, ...entry } = JSON.parse(json);
      return v === 1 && isEntry(entry) ? entry : undefined;
    } catch {
      return undefined;
    }
  }

  writeEntry(key: string, entry: Entry): void {
    const name = hash("sha256", key);
    this.#write(this.#entries + name, sealEntry(name, JSON.stringify({ v: 1, ...entry })));
  }

  removeEntry(key: string): void {
    const file = this.#entries + hash("sha256", key);
    try {
      if (existsSync(file)) rmSync(file, { recursive: true, force: true });
    } catch (error) {
      this.#onWriteError(error);
    }
  }

  #write(file: string, data: string | Uint8Array, onError = this.#onWriteError): void {
    try {
      try {
        writeAtomically(file, data);
      } catch (error) {
        const code = systemCodeOf(error);
        if (code === "ENOENT") makeOutputFolder(path.dirname(file));
        else if (code === "EISDIR") rmSync(file, { recursive: true });
        else throw error;
        writeAtomically(file, data);
      }
    } catch (error) {
      onError(error);
    }
  }
}

/** Only a sha384 pin is an address. Content under another pin is found through its URL's entry. */
export function addressesOf(pin: string): string[] {
  if (DIGEST.test(pin)) return [pin];
  const { algorithm, digests } = strongestHashes(pin);
  return algorithm === "sha384" ? digests.map((digest) => `sha384-${digest}`) : [];
}

/** The checksum catches damage and swapped files. It is no defence against someone who can write here. */
function sealEntry(name: string, json: string): string {
  return `${hash("sha256", name + json)}\n${json}`;
}

/** Neither blocks on a pipe nor fills the memory, whatever has been put in a file's place. */
function readBounded(file: string, maxBytes: number): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    if (slab.length - used < SMALL_FILE_BYTES) [slab, used] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
    const length = readSync(descriptor, slab, used, SMALL_FILE_BYTES, 0);
    if (length > maxBytes) return undefined;
    if (length < SMALL_FILE_BYTES) {
      used += length;
      return slab.subarray(used - length, used);
    }
    const { size } = fstatSync(descriptor);
    if (size > maxBytes) return undefined;
    const bytes = Buffer.allocUnsafe(size);
    return bytes.subarray(0, readSync(descriptor, bytes, 0, size, 0));
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
