import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { sortKeys } from "../common/json.js";
import { foldersUpFrom, isInside } from "../common/paths.js";
import { Problem } from "../common/problem.js";
import { shellWord } from "../common/refusal.js";
import type { Graph } from "../gate/graph.js";
import type { PolicyDocument } from "../policy/document.js";
import { keyFinder } from "../policy/edit.js";
import { folderUrl, type Policy } from "../policy/policy.js";
import { Content } from "../verify/content.js";
import type { LocalFile } from "./local-files.js";
import { resolveLocal } from "./local-resolve.js";
import type { PinWriter } from "./pin.js";

/** A key that still holds when the project is moved. */
export function relativeKey(url: string, baseUrl: string): string {
  const [from, to] = [new URL(baseUrl), new URL(url)];
  if (to.protocol !== "file:" || from.host !== to.host) return url;
  const relative = path.posix.relative(from.pathname, to.pathname);
  return `${relative.startsWith("..") ? "" : "./"}${relative}${url.endsWith("/") && relative !== "" ? "/" : ""}`;
}

/** The entry files of the installed packages that remote modules import. */
export function packageFilesOf({ nodes }: Graph): string[] {
  const edges = nodes.filter(({ realm }) => realm !== "client").flatMap((node) => node.edges);
  return edges.flatMap(({ base, dependency: { target } }) => {
    const url =
      target.kind === "package" && base && target.name !== "extmod"
        ? resolveLocal(target.specifier, base, false)
        : undefined;
    return url ? [fileURLToPath(url)] : [];
  });
}

/** Pins `files`, and makes their folders demand a pin, so that no file can be slipped in beside them. */
export function pinLocalFiles(
  files: LocalFile[],
  policy: Policy,
  document: PolicyDocument,
  writer: PinWriter,
): void {
  const findScope = keyFinder(document, "scopes", policy.baseUrl);
  for (const { url, name, sites } of files) {
    const rule = policy.ruleFor(url);
    if (rule?.deny)
      throw new Problem(`The policy denies ${name}, so it cannot be pinned. The policy is unchanged.`);
    const content = new Content(readFileSync(fileURLToPath(url)));
    const entry = writer.entryAt(url, relativeKey(url, policy.baseUrl));
    if (typeof entry.integrity !== "string") {
      entry.integrity = content.digest;
      writer.added.add(url);
    } else if (content.mismatch(entry.integrity)) {
      throw new Problem(
        `INTEGRITY_MISMATCH: ${name} differs from its pin, and the policy is unchanged. If the change is yours, run: extmod policy unpin ${shellWord(name)}`,
      );
    }
    const imports = sites.filter(({ form }) => form !== "api").map(({ specifier }) => specifier);
    // No list can hold a computed import. What it loads still needs its own pin.
    const listed =
      imports.includes(undefined) ||
      sortKeys(Object.fromEntries(imports.map((specifier) => [specifier ?? "", true])));
    if ((rule?.dependencies ?? true) === true) entry.dependencies = listed;

    const scopeUrl = folderUrl(ownerFolder(fileURLToPath(url), policy.source.folder));
    const key = findScope(scopeUrl) ?? relativeKey(scopeUrl, policy.baseUrl);
    document.policy.scopes[key] = { integrity: false, ...document.policy.scopes[key] };
  }
}

/** The project, or else the package that a file outside it belongs to. */
function ownerFolder(file: string, project: string): string {
  if (isInside(project, file)) return project;
  const installed = /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+/.exec(pathToFileURL(file).href)?.[0];
  if (installed) return fileURLToPath(installed);
  return (
    [...foldersUpFrom(path.dirname(file))].find((folder) => existsSync(path.join(folder, "package.json"))) ??
    path.dirname(file)
  );
}
