import { realpathSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";

/** Whether `file` is `folder` or lies below it. */
export function isInside(folder: string, file: string): boolean {
  const relative = path.relative(folder, file);
  return relative !== ".." && !relative.startsWith(`..${path.sep}`) && !path.isAbsolute(relative);
}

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

/** A path as the user would type it from the working directory. */
export function shortPath(file: string): string {
  return isInside(process.cwd(), file) ? path.relative(process.cwd(), file) || "." : file;
}

/** The URL that Node names a file by. Throws when there is no such file. */
export function realUrlOf(file: string): string {
  return pathToFileURL(realpathSync.native(file)).href;
}
