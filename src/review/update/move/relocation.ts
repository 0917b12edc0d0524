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

/** By the most specific of `relocations` that moves it. */
export function relocateByAny(url: string, relocations: Relocation[]): string | undefined {
  const fitting = relocations.filter((relocation) => relocate(url, relocation) !== undefined);
  const [nearest] = fitting.sort((a, b) => b.from.length - a.from.length);
  return nearest && relocate(url, nearest);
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
