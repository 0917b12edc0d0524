import { readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { sortKeys } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { shellWord } from "../../common/messages/refusal.js";
import { looksRemote } from "../../common/url/address.js";
import { Content } from "../../core/content.js";
import type { Graph } from "../../core/graph.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { keyFinder } from "../../policy/edit.js";
import type { LocalFile } from "../project/files.js";
import { resolveLocal } from "../project/resolve.js";
import { isDependency } from "../project/sites.js";
import type { PinWriter } from "./writer.js";

/** A key that still holds when the project is moved. */
export function relativeKey(url: string, baseUrl: string): string {
  const [from, to] = [new URL(baseUrl), new URL(url)];
  if (to.protocol !== "file:" || from.host !== to.host) return url;
  const relative = path.posix.relative(from.pathname, to.pathname);
  return `${relative.startsWith("..") ? "" : "./"}${relative}${url.endsWith("/") && relative !== "" ? "/" : ""}`;
}

/** The entry files of the installed packages that remote modules import. */
export function packageFilesOf({ nodes }: Graph): string[] {
  const edges = nodes.filter(({ loadTarget }) => loadTarget !== "client").flatMap((node) => node.edges);
  return edges.flatMap(({ installed }) => {
    const url =
      installed &&
      installed.specifier.split("/")[0] !== "extmod" &&
      resolveLocal(installed.specifier, installed.base, false);
    return url ? [fileURLToPath(url)] : [];
  });
}

/** Pins `files`, and makes every other file need a pin, so that none can be slipped in. Gives the scopes that are left open. */
export function pinLocalFiles(
  files: LocalFile[],
  policy: Policy,
  document: PolicyDocument,
  writer: PinWriter,
): string[] {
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
    const imports = sites.filter(isDependency).map(({ specifier }) => specifier);
    // No list can hold a computed import. What it loads still needs its own pin.
    const listed =
      imports.includes(undefined) ||
      sortKeys(Object.fromEntries(imports.map((specifier) => [specifier ?? "", true])));
    if ((rule?.dependencies ?? true) === true) entry.dependencies = listed;
  }
  const findScope = keyFinder(document, "scopes", policy.baseUrl);
  const { scopes } = document.policy;
  for (const written of ["file:", "./"]) {
    const key = findScope(written) ?? written;
    scopes[key] = { integrity: false, ...scopes[key] };
    if (scopes[key].integrity === false) break;
  }
  return Object.keys(scopes).filter((key) => !looksRemote(key) && scopes[key]?.integrity === true);
}
