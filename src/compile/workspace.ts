import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { foldersUpFrom } from "../common/files/paths.js";
import { workspaceFolders } from "../common/files/workspaces.js";

function textOf(file: string): string {
  return existsSync(file) ? readFileSync(file, "utf8") : "";
}

/** The list under `packages:`, as a block or in brackets. */
function pnpmPatternsIn(folder: string): string[] {
  const yaml = textOf(path.join(folder, "pnpm-workspace.yaml")).replace(/(?:^|[ \t])#.*/gm, "");
  const list = /^packages:(.*(?:\r?\n(?![\w"']).*)*)/m.exec(yaml)?.[1] ?? "";
  return list
    .split(/[\n,[\]]/)
    .map((item) =>
      item
        .trim()
        .replace(/^-\s+/, "")
        .replace(/^["']|["']$/g, ""),
    )
    .filter(Boolean);
}

/** npm and Yarn list them in the manifest. */
function manifestPatternsIn(folder: string): string[] {
  try {
    const { workspaces } = JSON.parse(textOf(path.join(folder, "package.json")));
    return [workspaces?.packages ?? workspaces ?? []].flat().map(String);
  } catch {
    return [];
  }
}

/** The folders of the packages in the workspace that `start` lies in. */
export function workspaceMembersOf(start: string): string[] {
  for (const folder of foldersUpFrom(start)) {
    const patterns = [...pnpmPatternsIn(folder), ...manifestPatternsIn(folder)];
    if (patterns.length > 0) return workspaceFolders(folder, patterns);
  }
  return [];
}
