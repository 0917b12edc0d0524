import { existsSync, lstatSync, readdirSync, realpathSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";

/** `folder`, then each folder above it. */
export function* foldersUpFrom(folder: string): Generator<string> {
  for (let current = folder; ; current = path.dirname(current)) {
    yield current;
    if (path.dirname(current) === current) return;
  }
}

/** A file of the built package. All of them share one folder. */
export function distFile(name: string): string {
  return path.join(__dirname, name);
}

export function packageFolder(): string {
  return path.dirname(__dirname);
}

/** Where a change to several files is prepared, and from where it is undone. */
export function journalFolderOf(policyFile: string): string {
  return `${policyFile}.pending`;
}

/** The file to replace, so that a link stays a link. */
export function followLink(file: string): string {
  return existsSync(file) ? realpathSync(file) : file;
}

/** The URL that Node names a file by. Throws when there is no such file. */
export function realUrlOf(file: string): string {
  return pathToFileURL(realpathSync.native(file)).href;
}

/** A disk may take a name in another letter case or Unicode form, or in its 8.3 form, and Node keeps what was written. */
export class DiskSpelling {
  /** How many names have been met that the disk spells otherwise. */
  corrections = 0;
  readonly realUrlOf = realUrlOf;
  readonly #spelled = new Map<string, string>();
  readonly #listings = new Map<string, Set<string>>();

  /** An absolute path with each name as its folder lists it. No link is followed, and what does not exist stays. */
  of(file: string): string {
    const known = this.#spelled.get(file);
    if (known !== undefined) return known;
    const isRoot = path.dirname(file) === file;
    const written = isRoot ? file : path.join(this.of(path.dirname(file)), path.basename(file));
    try {
      // A drive's letter has a case too, and may stand for a folder or a share.
      const spelled = isRoot ? realpathSync.native(file) : this.#withListedName(written);
      if (spelled !== written) this.corrections++;
      this.#spelled.set(file, spelled);
      return spelled;
    } catch {
      return written;
    }
  }

  /** Throws when there is no such file. */
  #withListedName(file: string): string {
    const [folder, name] = [path.dirname(file), path.basename(file)];
    if (this.#listings.get(folder)?.has(name)) return file;
    const isLink = lstatSync(file).isSymbolicLink();
    const names = namesIn(folder);
    this.#listings.set(folder, new Set(names));
    if (names.includes(name)) return file;
    // Windows and macOS tell the stored name of anything but a link. Linux repeats what it was asked.
    const told = isLink ? name : path.basename(realpathSync.native(file));
    const listed = names.includes(told) ? told : names.find((other) => folded(other) === folded(name));
    return path.join(folder, listed ?? told);
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    // A folder may let a path through and not be listed.
    return [];
  }
}

function folded(name: string): string {
  return name.toLowerCase().toUpperCase().normalize("NFD");
}
