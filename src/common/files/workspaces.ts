import { readdirSync } from "node:fs";
import path from "node:path";

const DEEPEST = 6;

function foldersIn(folder: string): string[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
      .filter((item) => item.isDirectory() && !/^\.|^node_modules$/.test(item.name))
      .map(({ name }) => path.join(folder, name));
  } catch {
    return [];
  }
}

function expand(folder: string, [step, ...rest]: string[], depth: number): string[] {
  if (step === undefined) return [folder];
  if (!step.includes("*")) return expand(path.join(folder, step), rest, depth);
  const children = depth < DEEPEST ? foldersIn(folder) : [];
  if (step === "**")
    return [
      ...expand(folder, rest, depth),
      ...children.flatMap((child) => expand(child, [step, ...rest], depth + 1)),
    ];
  const pattern = new RegExp(`^${step.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}$`);
  return children
    .filter((child) => pattern.test(path.basename(child)))
    .flatMap((child) => expand(child, rest, depth + 1));
}

/** The folders that a workspace's patterns name, with `*`, `**` and a leading `!`. Node 20 has no glob. */
export function workspaceFolders(root: string, patterns: string[]): string[] {
  const named = (pattern: string): string[] => expand(root, pattern.split("/").filter(Boolean), 0);
  const excluded = patterns
    .filter((pattern) => pattern.startsWith("!"))
    .flatMap((pattern) => named(pattern.slice(1)));
  return patterns
    .filter((pattern) => !pattern.startsWith("!"))
    .flatMap(named)
    .filter((folder) => !excluded.includes(folder));
}
