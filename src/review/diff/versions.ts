// Reads the two policies to compare, each with its baseline files and its keys.

import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import {
  type BaselineDocument,
  emptyDocument,
  type PolicyDocument,
  signerFilesOf,
} from "../../core/policy/document.js";
import type { LayerSource } from "../../core/policy/layer.js";
import type { BaselineSource, PolicySource } from "../../core/policy/source.js";
import { BASELINE_FILE, isBaseline, toBaselineSource, withBaselineFiles } from "../../policy/baselines.js";
import { PROJECT_FILE, parsePolicy, policySizeLimit } from "../../policy/load.js";

/** The files of one version. */
export interface Tree {
  /** Undefined when there is no such file. */
  read(file: string): Uint8Array | undefined;
  nameOf(file: string): string;
  /** The path with its symbolic links followed, as they are in this version. */
  realPathOf(file: string): string;
}

export const DISK: Tree = {
  read: (file) => (existsSync(file) ? readUserFile(file, "the file", policySizeLimit()) : undefined),
  nameOf: shortPath,
  realPathOf: (file) => (existsSync(file) ? realpathSync.native(file) : file),
};

/** For a copy of an old policy that lies elsewhere: a file that is not beside it is read from beside the new one. */
export function copyOf(folder: string, original: string, onBorrow: (file: string) => void): Tree {
  return {
    ...DISK,
    read(file) {
      const borrowed = path.resolve(original, path.relative(folder, file));
      if (existsSync(file) || !existsSync(borrowed)) return DISK.read(file);
      onBorrow(borrowed);
      return DISK.read(borrowed);
    },
  };
}

export function realFolderOf(tree: Tree, file: string): string {
  return tree.realPathOf(path.dirname(path.resolve(file)));
}

function withKeys<Source extends LayerSource>(tree: Tree, layer: Source): Source {
  const read = (written: string): [string, Uint8Array] => [
    written,
    tree.read(path.resolve(layer.folder, written)) ?? new Uint8Array(),
  ];
  return { ...layer, files: new Map(signerFilesOf(layer.document).map(read)) };
}

/**
 * One version of a policy. A baseline is read as the only one of an empty project. Undefined when the tree has no
 * such file. Throws a `Problem` when it is invalid.
 */
export function readVersion(
  tree: Tree,
  named: string,
  outsideBaselines: string[] = [],
): PolicySource | undefined {
  const folder = realFolderOf(tree, named);
  const file = path.join(folder, path.basename(named));
  const bytes = tree.read(file);
  if (!bytes) return undefined;
  const readBaseline = (written: string): BaselineSource => {
    const own = realFolderOf(tree, written);
    const name = path.join(own, path.basename(written));
    const found = tree.read(name) ?? (outsideBaselines.includes(written) ? DISK.read(name) : undefined);
    if (!found)
      throw new Problem(
        `Cannot read the baseline ${tree.nameOf(name)}: there is no such file. Check the path.`,
      );
    const document = parsePolicy<BaselineDocument>(found, tree.nameOf(name), own, BASELINE_FILE);
    return withKeys(tree, toBaselineSource(name, { document, folder: own, file: name, bytes: found }));
  };
  if (isBaseline(file, bytes))
    return withBaselineFiles({ document: emptyDocument(), folder, outsideBaselines: [file] }, readBaseline);
  const document = parsePolicy<PolicyDocument>(bytes, tree.nameOf(file), folder, PROJECT_FILE);
  return withBaselineFiles(withKeys(tree, { document, folder, file, bytes, outsideBaselines }), readBaseline);
}
