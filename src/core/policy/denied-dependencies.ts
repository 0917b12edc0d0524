// `denyDependencies` names the built-ins and packages that no remote module may import, whatever its entry lists.

import { quoted } from "../../common/messages/printable.js";
import { refuse } from "../../common/messages/refusal.js";
import { checkEach } from "./each-layer.js";
import type { Layer } from "./layer.js";
import type { Policy } from "./policy.js";
import { lenientKey, parseSpecifier, type Target } from "./specifiers.js";

/** Some disks ignore letter case, and Node ignores a query. */
const spellingOf = (url: string): string => lenientKey(url.replace(/[?#].*/s, "")).toLowerCase();

/** Whether an item of `denyDependencies` covers the target. `node:fs` covers `node:fs/promises` too. */
export function coversDependency(item: string, { kind, url }: Target): boolean {
  const denied = spellingOf(parseSpecifier(item.replace(/\/$/, ""), "file:///").url);
  if (kind !== "local") return `${spellingOf(url)}/`.startsWith(`${denied}/`);
  // Node resolves the imports of a data: URL by itself, so that could import anything.
  if (!url.startsWith("file:")) return true;
  return `${spellingOf(url)}/`.includes(`/node_modules/${denied.replace(/^npm:/, "")}/`);
}

/** Throws a refusal when a layer denies what the remote module `importer` gets for the import that it has `written`. */
export function requireUndenied(policy: Policy, importer: string, written: Target, target: Target): void {
  // A local file in the place of a denied name may well export that name again.
  const reached = target.kind === "local" && written.kind !== "local" ? [written, target] : [target];
  const check = ({ document }: Layer): void => {
    for (const each of reached) {
      const item = document.denyDependencies?.find((denied) => coversDependency(denied, each));
      if (item === undefined) continue;
      const url = each.url.startsWith("data:") ? each.url.slice(0, 80) : each.url;
      const why = /^(?:data|blob):/.test(url) ? "which could import what" : "which";
      throw refuse(
        "DEPENDENCY_DENIED",
        url,
        `${importer} imports ${url}, ${why} "denyDependencies" denies (${quoted(item)}).`,
        `If remote modules may have it, take ${quoted(item)} out of "denyDependencies".`,
      );
    }
  };
  checkEach(policy.enforced, (layer) => layer, check);
}
