import { onOneLine } from "../../common/json/rewrite.js";
import { Problem } from "../../common/messages/problem.js";
import { type Needs, needsOf } from "../../publish/needs.js";
import { type Draft, draftOf } from "../../publish/releases.js";
import type { Site } from "../../publish/site.js";

/** Undefined for a first release, and when the site has lost a file of the current one. */
function currentNeeds(site: Site): Needs | undefined {
  try {
    return site.manifest && needsOf(draftOf(site, site.manifest.release));
  } catch (error) {
    if (error instanceof Problem) return undefined;
    throw error;
  }
}

/** What hosts need for a draft that is to follow the site's current release: as data for `--json`, and as lines. */
export function reportNeeds(
  draft: Draft,
  site: Site,
  isBuilt: boolean,
): [data: Needs & { newDependencies: string[] }, ...lines: string[]] {
  const needs = needsOf(draft);
  const { packages, builtins, dependencies } = needs;
  const keys = Object.keys(dependencies);
  const before = keys.length > 1 ? currentNeeds(site)?.dependencies : undefined;
  const added = before ? keys.filter((key) => !Object.hasOwn(before, key)) : [];
  const lines = [
    packages.length > 0 && `Hosts must have these packages: ${packages.join(", ")}`,
    builtins.length > 0 && `It imports these built-ins, which no browser has: ${builtins.join(", ")}`,
    (isBuilt || keys.length > 1) && `A host's scope needs "dependencies": ${onOneLine(dependencies)}`,
    added.length > 0 &&
      `The release before did not import ${added.join(", ")}. A host that lacks or denies that cannot load this one, so update the hosts before you upload.`,
  ];
  return [{ ...needs, newDependencies: added }, ...lines.filter((line) => line !== false)];
}
