import path from "node:path";

/** Whether `file` is `folder` or lies below it. */
export function isInside(folder: string, file: string): boolean {
  const relative = path.relative(folder, file);
  return relative !== ".." && !relative.startsWith(`..${path.sep}`) && !path.isAbsolute(relative);
}

/** A path as the user would type it from the working directory. */
export function shortPath(file: string): string {
  return isInside(process.cwd(), file) ? path.relative(process.cwd(), file) || "." : file;
}

/** The path from `folder` to `file` as a policy or git writes it, with `/` on every system. */
export function slashPathFrom(folder: string, file: string): string {
  return path.relative(folder, file).replaceAll(path.sep, "/");
}
