import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import path from "node:path";
import { discardFile, makeOutputFolder, namesIn, writeAtomically } from "../common/files/write.js";

/** One version whose files the store is to keep. */
export interface KeptVersion {
  /** A hash in hex, which is the same for the same files. */
  id: string;
  digests(): string[];
}

const NAME = /^(until|[\da-f]{32})-(\d+)-([\da-f]{64})$/;
const UNTIL = "until";

export function digestsIn(text: string): string[] {
  return text.match(/sha384-[A-Za-z\d+/]{64}/g) ?? [];
}

/**
 * `kept/` in the store has a file for each version that is still wanted, with the hashes of its blobs. The file is
 * named GROUP-TIME-ID, or until-TIME-ID. None is ever changed, so processes that share the store need no lock.
 * Each method throws when the disk refuses it.
 */
export class VersionLists {
  readonly #folder: string;

  constructor(storeDir: string) {
    this.#folder = path.join(storeDir, "kept");
  }

  /** Adds a version to a group. Gives the lists that are now past its `most` newest, but for those that `isNeeded`. */
  add(group: string, version: KeptVersion, most: number, isNeeded: (id: string) => boolean): string[] {
    const prefix = hash("sha256", group).slice(0, 32);
    const lists = this.#lists().filter((list) => list.group === prefix);
    if (lists.some(({ id }) => id === version.id)) return [];
    this.#write(`${prefix}-${Math.max(Date.now(), (lists[0]?.time ?? 0) + 1)}`, version);
    return lists.slice(most - 1).flatMap(({ id, name }) => (isNeeded(id) ? [] : name));
  }

  addUntil(time: number, version: KeptVersion): void {
    const isKept = this.#lists().some(
      (list) => list.group === UNTIL && list.id === version.id && list.time >= time,
    );
    if (!isKept) this.#write(`${UNTIL}-${time}`, version);
  }

  expired(now: number): string[] {
    return this.#lists().flatMap(({ group, time, name }) => (group === UNTIL && time <= now ? name : []));
  }

  /** The digests in these lists and in `more`, without those that any other list has. */
  onlyIn(names: string[], more: string[]): Set<string> {
    const digests = new Set([...more, ...names.flatMap((name) => this.#read(name))]);
    for (const { name } of this.#lists())
      if (digests.size > 0 && !names.includes(name))
        for (const digest of this.#read(name)) digests.delete(digest);
    return digests;
  }

  remove(names: string[]): void {
    for (const name of names) discardFile(path.join(this.#folder, name));
  }

  /** Newest first. */
  #lists(): { name: string; group: string; time: number; id: string }[] {
    return namesIn(this.#folder)
      .flatMap((name) => {
        const [, group, time, id] = NAME.exec(name) ?? [];
        return group && id ? [{ name, group, time: Number(time), id }] : [];
      })
      .sort((a, b) => b.time - a.time);
  }

  #read(name: string): string[] {
    return digestsIn(readFileSync(path.join(this.#folder, name), "latin1"));
  }

  #write(start: string, { id, digests }: KeptVersion): void {
    makeOutputFolder(this.#folder);
    writeAtomically(path.join(this.#folder, `${start}-${id}`), `${[...new Set(digests())].join("\n")}\n`);
  }
}
