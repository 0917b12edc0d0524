import { hash } from "node:crypto";
import { readdirSync } from "node:fs";
import path from "node:path";
import { discardFile, makeOutputFolder, writeAtomically } from "../common/files/write.js";
import { systemCodeOf } from "../common/messages/problem.js";
import { lookupKey } from "../common/url/matching.js";
import { Content } from "../verify/content.js";
import type { Release } from "../verify/release.js";
import { readBounded } from "./read-bounded.js";

/** `seen`: its signature passed. `whole`: all its files were at hand too. `good-…`: one `live` accepted it. */
export type MarkKind = "seen" | "whole" | `good-${string}`;

/** A head that is kept. Its file's name says all of this, so damage to the file lowers no floor. */
export interface Mark {
  name: string;
  sequence: number;
  /** That of the release. */
  id: string;
  kind: MarkKind;
}

const MARK_NAME = /^(\d+)-([\da-f]{64})-([\da-f]{16})\.(seen|whole|good-[\da-f]+)$/;
const GOOD_BYTES = 16 * 1024 * 1024;

const checksumOf = (head: Content): string => head.hex("sha384").slice(0, 16);

/**
 * What this machine knows of releases. Unlike the store, it is trusted, and nothing clears it. It needs no lock:
 * a mark is never changed, and is removed only after a higher one is written.
 */
export class Ledger {
  readonly #folder: string;
  readonly #onWriteError: (error: unknown) => void;
  /** This process's own marks by their folder, which hold for it whatever becomes of the disk. */
  readonly #own = new Map<string, Map<string, Content>>();
  #hasFailed = false;

  constructor(folder: string, onFirstFailure: (error: unknown) => void) {
    this.#folder = folder;
    this.#onWriteError = (error) => {
      if (!this.#hasFailed) onFirstFailure(error);
      this.#hasFailed = true;
    };
  }

  /** A policy and a head may spell one base differently. */
  folderOf(base: string): string {
    return path.join(this.#folder, "releases", hash("sha256", lookupKey(base)).slice(0, 32));
  }

  /** Highest first. Throws when the folder is there and cannot be listed. */
  marksOf(base: string): Mark[] {
    const folder = this.folderOf(base);
    const names = new Set([...namesIn(folder), ...(this.#own.get(folder)?.keys() ?? [])]);
    return [...names]
      .flatMap((name) => {
        const [, sequence, id, , kind] = MARK_NAME.exec(name) ?? [];
        return id === undefined ? [] : [{ name, sequence: Number(sequence), id, kind: kind as MarkKind }];
      })
      .sort((a, b) => b.sequence - a.sequence);
  }

  /** Undefined when it is damaged, or has been replaced since it was listed. */
  headOf(base: string, { name }: Mark, maxBytes: number): Content | undefined {
    const folder = this.folderOf(base);
    const own = this.#own.get(folder)?.get(name);
    const bytes = own ? undefined : readBounded(path.join(folder, name), maxBytes);
    const head = own ?? (bytes && new Content(bytes));
    return head && checksumOf(head) === MARK_NAME.exec(name)?.[3] ? head : undefined;
  }

  /** `replaced` goes only once the new mark is on the disk. */
  add({ base, sequence, id }: Release, kind: MarkKind, head: Content, replaced: Mark[]): void {
    const name = `${sequence}-${id}-${checksumOf(head)}.${kind}`;
    const folder = this.folderOf(base);
    const own = this.#own.get(folder) ?? new Map<string, Content>();
    this.#own.set(folder, own);
    for (const mark of replaced) own.delete(mark.name);
    own.set(name, head);
    if (!this.#write(path.join(folder, name), head.bytes)) return;
    for (const mark of replaced) if (mark.name !== name) discardFile(path.join(folder, mark.name));
  }

  readGood(key: string): string | undefined {
    return readBounded(this.#goodFile(key), GOOD_BYTES)?.toString();
  }

  writeGood(key: string, text: string): void {
    this.#write(this.#goodFile(key), text);
  }

  #goodFile(key: string): string {
    return path.join(this.#folder, "good", `${key}.json`);
  }

  #write(file: string, data: string | Uint8Array): boolean {
    try {
      makeOutputFolder(path.dirname(file));
      writeAtomically(file, data, { durable: true });
      return true;
    } catch (error) {
      this.#onWriteError(error);
      return false;
    }
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(systemCodeOf(error) ?? "")) return [];
    throw error;
  }
}
