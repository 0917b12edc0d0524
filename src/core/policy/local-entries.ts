import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Section } from "./document.js";
import type { Match } from "./rule.js";
import { joinTwins } from "./twins.js";

export type Entries = Record<Section, Map<string, Match>>;

/** What the disk calls a file. A disk may ignore letter case, and a path may lead through a symbolic link. */
export interface FileNames {
  /** How many names have been met that the disk spells otherwise. */
  readonly corrections: number;
  /** An absolute path, spelled as its folders list it. */
  of(file: string): string;
  /** The URL that Node names a file by. Throws when there is no such file. */
  realUrlOf(file: string): string;
}

/** The scope `file:`, which names no path. */
export const EVERY_FILE = "file://";

const namesPath = (key: string): boolean =>
  key.startsWith(EVERY_FILE) && key.includes("/", EVERY_FILE.length);

/** A file has many names. This brings a policy's entries and a module's URL to the same one. */
export class LocalEntries {
  readonly #written: Entries;
  readonly #hasPaths: boolean;
  readonly #disk: FileNames;
  #indexed: { entries: Entries; corrections: number } | undefined;

  constructor(written: Entries, disk: FileNames) {
    this.#disk = disk;
    this.#written = written;
    this.#hasPaths = Object.values(written).some((index) => [...index.keys()].some(namesPath));
  }

  /** The key under which a module's `lookupKey` is found, and the entries to find it in. */
  locate(key: string): [key: string, entries: Entries] {
    if (!this.#hasPaths) return [key, this.#written];
    const spelled = this.#spell(key);
    // A name that is corrected only now may be that of an entry whose file did not exist before.
    if (this.#indexed?.corrections !== this.#disk.corrections) {
      const { resources, scopes } = this.#written;
      const entries = { resources: this.#index(resources), scopes: this.#index(scopes) };
      this.#indexed = { entries, corrections: this.#disk.corrections };
    }
    return [spelled, this.#indexed.entries];
  }

  /** A local URL with its path as the disk spells it. */
  respell(url: string): string {
    const bare = withoutQuery(url);
    const slash = bare.endsWith("/") ? "/" : "";
    return this.#spell(keyOf(bare)) + slash + url.slice(bare.length);
  }

  #index(written: Map<string, Match>): Map<string, Match> {
    const index = new Map<string, Match>();
    for (const [key, match] of written) {
      const spelled = this.#spell(key);
      const twin = index.get(spelled);
      index.set(spelled, twin ? joinTwins(twin, match) : match);
    }
    // Node names a module by its real path. So an entry for a path that is a link must hold for its target too.
    for (const [key, match] of [...index].filter(([key]) => namesPath(key))) {
      try {
        const real = this.#spell(keyOf(this.#disk.realUrlOf(pathOf(key))));
        if (real !== key && (match.entry.deny || !index.has(real))) index.set(real, match);
      } catch {
        // It names nothing yet.
      }
    }
    return index;
  }

  #spell(key: string): string {
    if (!namesPath(key)) return key;
    try {
      const file = path.resolve(pathOf(key));
      const spelled = this.#disk.of(file);
      return spelled === file ? key : keyOf(pathToFileURL(spelled).href);
    } catch {
      // No path on this system has that URL.
      return key;
    }
  }
}

/** A scope's key has no last slash, and `C:` without one is the working directory on that drive. */
function pathOf(key: string): string {
  return fileURLToPath(key.replace(/^file:\/{3}[a-z]:$/i, "$&/"));
}

function keyOf(url: string): string {
  return lookupKey(url).replace(/\/$/, "");
}
