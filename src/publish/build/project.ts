// The folder that is built, and what the files around it say about it.

import { existsSync, readFileSync, realpathSync } from "node:fs";
import path from "node:path";
import { manifestIn } from "../../common/files/manifest.js";
import { foldersUpFrom } from "../../common/files/paths.js";
import { isRecord } from "../../common/json/json.js";
import { isInside, slashPathFrom } from "../../common/relative-paths.js";
import { hasUseClient } from "../../compile/directives.js";
import { isSharedPackage } from "../../core/policy/shared-packages.js";
import { filesBelow } from "../files.js";

export interface BuildRequest {
  /** As the user typed it. */
  folder: string;
  mode: "production" | "development";
  entries?: string[];
  shared: string[];
  warn(message: string): void;
  /** Is told of each file that the result depends on, outside installed packages. */
  onRead?(file: string): void;
}

export const SCRIPT_FILE = /\.[cm]?[jt]sx?$/;
const INSTALLED = /^(.*[/\\]node_modules[/\\](?:@[^/\\]+[/\\])?[^/\\]+)[/\\]/;

export function sourceFilesIn(folder: string): string[] {
  return [...filesBelow(realpathSync.native(folder), (file) => path.basename(file) === "node_modules")];
}

export class Project {
  readonly request: BuildRequest;
  /** The folder's real path, which is how esbuild names its files. */
  readonly root: string;
  /** The folder of the nearest package.json, or else `root`. */
  readonly packageDir: string;
  readonly packageName: string;
  readonly tsconfig: string | undefined;
  readonly #shared: string[];
  readonly #clientFiles = new Map<string, boolean>();

  constructor(request: BuildRequest) {
    this.request = request;
    this.root = realpathSync.native(request.folder);
    this.tsconfig = this.#nearest("tsconfig.json");
    const manifest = this.#nearest("package.json");
    this.packageDir = manifest ? path.dirname(manifest) : this.root;
    const { name, peerDependencies: peers } = manifestIn(this.packageDir) ?? {};
    this.packageName = typeof name === "string" ? name : "";
    this.#shared = ["react", "react-dom", ...request.shared, ...Object.keys(isRecord(peers) ? peers : {})];
  }

  #nearest(name: string): string | undefined {
    const found = [...foldersUpFrom(this.root)].map((folder) => path.join(folder, name)).find(existsSync);
    if (found) this.noteRead(found);
    return found;
  }

  isShared(specifier: string): boolean {
    return isSharedPackage(specifier, this.#shared);
  }

  /** The folder of the installed package that holds `file`. Undefined for the publisher's own files. */
  packageOf(file: string): string | undefined {
    const folder = INSTALLED.exec(file)?.[1];
    return folder !== undefined && !isInside(folder, this.root) ? folder : undefined;
  }

  /** Whether it is one of the publisher's own files, and starts with "use client". */
  isClientFile(file: string): boolean {
    const isClient =
      this.#clientFiles.get(file) ??
      (SCRIPT_FILE.test(file) && !this.packageOf(file) && hasUseClient(readFileSync(file, "utf8")));
    this.#clientFiles.set(file, isClient);
    return isClient;
  }

  /** A name for `file` that is the same on every machine. */
  portableName(file: string): string {
    const folder = this.packageOf(file);
    return folder ? slashPathFrom(path.dirname(folder), file) : slashPathFrom(this.root, file);
  }

  noteRead(file: string): void {
    if (!this.packageOf(file)) this.request.onRead?.(file);
  }

  read(file: string): Buffer {
    this.noteRead(file);
    return readFileSync(file);
  }
}
