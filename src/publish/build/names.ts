// The names of the files that a build writes. esbuild's own hashes cover the paths of the inputs, which differ with
// where packages are installed, so every name is made here from content alone.

import { hash } from "node:crypto";
import path from "node:path";

/** A file of the build, by its path in the release. */
export interface OutputFile {
  name: string;
  contents: string | Uint8Array;
  /** The name changes whenever the content does. */
  isHashed: boolean;
  /** Set for an alias, which is JavaScript whatever its name. */
  isAlias?: boolean;
}

/** A file whose text names other files by their placeholders. */
export interface UnnamedFile {
  text: string;
  /** The source that it is named after. */
  source: string;
  /** Without it, the file gets a name with a hash. */
  fixedStem?: string;
}

const PLACEHOLDER = /(?<=["']\.\/)extmod-unnamed-\w+(?=\.js["'])/g;

export const placeholderFor = (id: string | number): string => `extmod-unnamed-${id}`;

export function shortHash(content: string | Uint8Array): string {
  return hash("sha256", content).slice(0, 12);
}

/** Needs no escaping in a URL, a string or a class name, and has no dot, so that `.module.css` loses its meaning. */
export function stemOf(file: string): string {
  const [stem = ""] = path.basename(file).split(".");
  return stem.replace(/[^\w-]+/g, "_").slice(0, 60) || "file";
}

export function hashedName(file: string, content: string | Uint8Array): string {
  return `${stemOf(file)}-${shortHash(content)}${path
    .extname(file)
    .toLowerCase()
    .replace(/[^.\w]/g, "")}`;
}

/** The path under which esbuild is shown a CSS module, since it names the classes after the file. */
export function withHash(file: string, content: string): string {
  return path.join(path.dirname(file), `${stemOf(file)}_${shortHash(content)}.module.css`);
}

export function withoutHash(message: string): string {
  return message.replace(/_[\da-f]{12}(?=\.module\.css)/g, "");
}

/** A path as a part of a specifier. */
export function encodePath(name: string): string {
  return name.replace(/[%#?"'\\\s]/g, (mark) => (mark === "'" ? "%27" : encodeURIComponent(mark)));
}

/** Names `files`, which are keyed by placeholder. A hash covers all that the file leads to, which may be a cycle. */
export function nameFiles(
  files: Map<string, UnnamedFile>,
  extension: string,
): Map<string, OutputFile & { contents: string }> {
  const parts = new Map(
    [...files].map(([id, { text }]) => [
      id,
      { own: shortHash(text.replace(PLACEHOLDER, "")), links: text.match(PLACEHOLDER) ?? [] },
    ]),
  );
  const hashOf = (start: string): string => {
    const order = new Map([[start, 0]]);
    const covered: unknown[] = [];
    for (const id of order.keys()) {
      const { own, links = [] } = parts.get(id) ?? {};
      for (const link of links) if (!order.has(link)) order.set(link, order.size);
      const { fixedStem, source = "" } = files.get(id) ?? {};
      covered.push([own, fixedStem ?? stemOf(source), links.map((link) => order.get(link))]);
    }
    return shortHash(JSON.stringify(covered));
  };
  const stems = new Map<string, string>();
  const taken = new Set<string>();
  for (const [id, { fixedStem, source }] of files) {
    let stem = fixedStem ?? `${stemOf(source)}-${hashOf(id)}`;
    // Two modules with equal text still have a state each.
    while (fixedStem === undefined && taken.has(stem)) stem = `${stemOf(source)}-${shortHash(stem)}`;
    stems.set(id, stem);
    taken.add(stem);
  }
  return new Map(
    [...files].map(([id, { text, fixedStem }]) => [
      id,
      {
        name: stems.get(id) + extension,
        contents: text.replace(PLACEHOLDER, (link) => encodePath(stems.get(link) ?? link)),
        isHashed: fixedStem === undefined,
      },
    ]),
  );
}
