// Finds URLs in the text of a project's files, for the imports that no scanner can follow.

import { readdirSync } from "node:fs";
import path from "node:path";
import { isInside, shortPath } from "../../common/relative-paths.js";
import { hrefOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { positionOf } from "../../compile/scan.js";
import { POLICY_FILE_NAME } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { readBounded } from "../../store/read-bounded.js";

const LARGEST_SEARCHED = 4 * 1024 * 1024;
const URL_IN_TEXT = /https?:\/\/[^\s"'`<>()\\]+/g;

/** Every file below `folder`, except hidden ones, installed and vendored ones, and those of other projects. */
export function filesBelow(folder: string, policy: Policy): string[] {
  const vendorDir = policy.document.vendor && policy.resolvePath(policy.document.vendor);
  const items = readdirSync(folder, { withFileTypes: true });
  if (!isInside(folder, policy.source.folder) && items.some(({ name }) => name === POLICY_FILE_NAME))
    return [];
  return items.flatMap((item) => {
    const file = path.join(folder, item.name);
    if (/^(?:\..*|node_modules|coverage)$/.test(item.name) || file === vendorDir) return [];
    return item.isDirectory() ? filesBelow(file, policy) : item.isFile() ? [file] : [];
  });
}

/** Each line that has one of `urls`, as `file:line` and the URL. `pending` has the files that are about to be written. */
export function mentionsOf(
  urls: Set<string>,
  policy: Policy,
  pending: Map<string, Buffer | undefined>,
): [string, string][] {
  const { folder, file: policyFile } = policy.source;
  // With -p, the program may lie above its policy.
  const top =
    isInside(process.cwd(), folder) && path.dirname(process.cwd()) !== process.cwd() ? process.cwd() : folder;
  return filesBelow(top, policy)
    .filter((file) => file !== policyFile)
    .flatMap((file) => {
      const text = (pending.get(file) ?? readBounded(file, LARGEST_SEARCHED))?.toString() ?? "";
      return [...text.matchAll(URL_IN_TEXT)].flatMap(({ 0: written, index }): [string, string][] =>
        urls.has(lookupKey(hrefOf(written) ?? ""))
          ? [[`${shortPath(file)}:${positionOf(text, index).line}`, written]]
          : [],
      );
    });
}
