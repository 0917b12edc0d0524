import { splitUrl } from "../../../common/url/address.js";
import { formatByExtension } from "../../../core/format.js";
import { holdsVersion } from "../versions.js";

/** A URL and all below it, and where that is now. Neither ends in a slash. */
export interface Relocation {
  from: string;
  to: string;
}

export function isAtOrBelow(url: string, prefix: string): boolean {
  return url.startsWith(prefix) && /^(?:$|[/?#])/.test(url.slice(prefix.length));
}

/** Undefined for a URL that does not move. Where one end lies below the other, the longer one claims its URLs. */
export function relocate(url: string, { from, to }: Relocation): string | undefined {
  if (!isAtOrBelow(url, from) || (to.length > from.length && isAtOrBelow(url, to))) return undefined;
  const rest = url.slice(from.length);
  // Nothing lies below a query.
  return /^[/?]/.test(rest) && (from + to).includes("?") ? undefined : to + rest;
}

/** Each prefix that `url` is at or below, from the longest. */
export function prefixesOf(url: string): string[] {
  return [...url.matchAll(/[/?#]|$/g)].map(({ index }) => url.slice(0, index)).reverse();
}

/** Several relocations, found by where they start, since a large graph has one for each package. */
export class Relocations {
  readonly #byStart = new Map<string, Relocation[]>();

  constructor(relocations: Relocation[]) {
    for (const relocation of relocations) this.add(relocation);
  }

  add(relocation: Relocation): void {
    const alike = this.#byStart.get(relocation.from);
    if (alike) alike.push(relocation);
    else this.#byStart.set(relocation.from, [relocation]);
  }

  /** By the most specific one that moves it. */
  relocate(url: string): string | undefined {
    for (const prefix of prefixesOf(url))
      for (const relocation of this.#byStart.get(prefix) ?? []) {
        const moved = relocate(url, relocation);
        if (moved !== undefined) return moved;
      }
    return undefined;
  }
}

export function reversed({ from, to }: Relocation): Relocation {
  return { from: to, to: from };
}

/** The folder that moved with a module: `/v1` to `/v2`, for `/v1/lib/a.js` and `/v2/lib/a.js`. */
export function folderRelocation(moved: Relocation): Relocation | undefined {
  const [from, to] = [moved.from, moved.to].map((url) => {
    const [origin, path] = splitUrl(url);
    return [origin, ...path.split("/").slice(1, formatByExtension(path) ? -1 : undefined)];
  }) as [string[], string[]];
  const endsAlike = (): boolean => from.at(-1) === to.at(-1) && !holdsVersion(from.at(-1) as string);
  while (from.length > 1 && to.length > 1 && endsAlike()) for (const segments of [from, to]) segments.pop();
  return from.join("/") === to.join("/") ? undefined : { from: from.join("/"), to: to.join("/") };
}

/**
 * Tells whether a URL is part of a move. Files are paired through `folders`, which may reach up to a whole origin.
 * But a folder takes along what else it holds only if it is the one that was named, or is one version of something.
 */
export function partOfMove(
  move: Relocation,
  folders: Relocation[],
  files: Relocation[],
): (url: string) => boolean {
  const isVersion = ({ from }: Relocation): boolean => holdsVersion(splitUrl(from)[1]);
  const whole = new Set([move, ...folders.filter(isVersion)].map(({ from }) => from));
  const aboveFiles = new Set(files.flatMap(({ from }) => prefixesOf(from)));
  return (url) =>
    aboveFiles.has(url.replace(/\/$/, "")) || prefixesOf(url).some((prefix) => whole.has(prefix));
}
