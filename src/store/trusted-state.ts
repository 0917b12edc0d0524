import { hash } from "node:crypto";
import path from "node:path";
import { discardFile, makeOutputFolder, namesIn, writeAtomically } from "../common/files/write.js";
import { lookupKey } from "../common/url/matching.js";
import { Content } from "../core/content.js";
import type { Release } from "../core/release/manifest.js";
import type { Checkpoint, CheckpointKind } from "../core/release/scope.js";
import { readBounded } from "./read-bounded.js";

/** The name of a checkpoint's file says all of this, so damage to the file cannot lower the minimum sequence. */
export interface StoredCheckpoint extends Checkpoint {
  name: string;
}

const CHECKPOINT_NAME = /^(\d+)-([\da-f]{64})-([\da-f]{16})\.(seen|whole|good-[\da-f]+)$/;
const GOOD_BYTES = 16 * 1024 * 1024;

const checksumOf = (manifest: Content): string => manifest.hex("sha384").slice(0, 16);

/**
 * The state folder: which releases this machine has seen, and which versions `live()` accepted. Unlike the store,
 * it is trusted, and nothing clears it. It needs no lock, because a checkpoint is never changed, and is removed
 * only after a higher one is written.
 */
export class TrustedState {
  readonly #folder: string;
  readonly #onWriteError: (error: unknown) => void;
  /** This process's own checkpoints by their folder, which hold for it whatever becomes of the disk. */
  readonly #own = new Map<string, Map<string, Content>>();
  /** The files that could not be written yet, each with the files to remove once it is. */
  readonly #unsaved = new Map<string, { data: string | Uint8Array; replaces: string[] }>();
  #hasFailed = false;

  constructor(folder: string, onFirstFailure: (error: unknown) => void) {
    this.#folder = folder;
    this.#onWriteError = (error) => {
      if (!this.#hasFailed) onFirstFailure(error);
      this.#hasFailed = true;
    };
  }

  /** A policy and a manifest may spell one base URL differently. */
  folderOf(base: string): string {
    return path.join(this.#folder, "releases", hash("sha256", lookupKey(base)).slice(0, 32));
  }

  /** Highest first. Throws when the folder is there and cannot be listed. */
  checkpointsOf(base: string): StoredCheckpoint[] {
    const folder = this.folderOf(base);
    const names = new Set([...namesIn(folder), ...(this.#own.get(folder)?.keys() ?? [])]);
    return [...names]
      .flatMap((name) => {
        const [, sequence, id, , kind] = CHECKPOINT_NAME.exec(name) ?? [];
        return id === undefined
          ? []
          : [{ name, sequence: Number(sequence), id, kind: kind as CheckpointKind }];
      })
      .sort((a, b) => b.sequence - a.sequence);
  }

  /** Undefined when its file is damaged, or has been replaced since it was listed. */
  manifestOf(base: string, { name }: StoredCheckpoint, maxBytes: number): Content | undefined {
    const folder = this.folderOf(base);
    const own = this.#own.get(folder)?.get(name);
    const bytes = own ? undefined : readBounded(path.join(folder, name), maxBytes);
    const manifest = own ?? (bytes && new Content(bytes));
    return manifest && checksumOf(manifest) === CHECKPOINT_NAME.exec(name)?.[3] ? manifest : undefined;
  }

  /** The `replaced` checkpoints are removed only once the new one is on the disk. */
  add(
    { base, sequence, id }: Release,
    kind: CheckpointKind,
    manifest: Content,
    replaced: StoredCheckpoint[],
  ): void {
    const name = `${sequence}-${id}-${checksumOf(manifest)}.${kind}`;
    const folder = this.folderOf(base);
    const own = this.#own.get(folder) ?? new Map<string, Content>();
    this.#own.set(folder, own);
    const replaces = replaced.filter((old) => old.name !== name).map((old) => path.join(folder, old.name));
    for (const old of replaced) own.delete(old.name);
    for (const file of replaces) this.#unsaved.delete(file);
    own.set(name, manifest);
    this.#write(path.join(folder, name), manifest.bytes, replaces);
  }

  readGood(key: string): string | undefined {
    return readBounded(this.#goodFile(key), GOOD_BYTES)?.toString();
  }

  /** Every last good version that any program has saved here. */
  goodTexts(): string[] {
    return namesIn(path.join(this.#folder, "good")).map(
      (name) => this.readGood(path.basename(name, ".json")) ?? "",
    );
  }

  writeGood(key: string, text: string): void {
    this.#write(this.#goodFile(key), text, []);
  }

  /** Tries each failed write again. A disk that was full for a moment must not leave the next start open to a replay. */
  retryWrites(): void {
    for (const [file, { data, replaces }] of this.#unsaved) this.#write(file, data, replaces);
  }

  #goodFile(key: string): string {
    return path.join(this.#folder, "good", `${key}.json`);
  }

  #write(file: string, data: string | Uint8Array, replaces: string[]): void {
    try {
      makeOutputFolder(path.dirname(file));
      writeAtomically(file, data, { durable: true });
    } catch (error) {
      this.#unsaved.set(file, { data, replaces });
      this.#onWriteError(error);
      return;
    }
    this.#unsaved.delete(file);
    for (const old of replaces) discardFile(old);
  }
}
