import type { Importer } from "../../core/policy/dependencies.js";
import { ResolvedMap } from "../../core/policy/dependency-map.js";
import type { DependencyMap } from "../../core/policy/document.js";
import type { Target } from "../../core/policy/specifiers.js";
import { versionlessPath } from "./versions.js";

/** The refusals and the replacements. */
export function limitsOf(map: DependencyMap): DependencyMap {
  return Object.fromEntries(Object.entries(map).filter(([, value]) => value !== true));
}

/**
 * What a pin's old map is to say of an import that new code makes. A refusal or a replacement holds
 * for every version of its target. Undefined for what only the user may list.
 */
export function valueForImport(
  importer: Importer,
  map: DependencyMap,
  specifier: string,
): boolean | string | undefined {
  const target = importer.parse(specifier);
  const listed = new ResolvedMap(map, (key) => importer.parse(key)).find(target);
  if (listed !== undefined) return listed;
  const limit = new ResolvedMap(limitsOf(map), (key) => versionless(importer.parse(key))).find(
    versionless(target),
  );
  const isDowngrade = target.url.startsWith("http:") && importer.url.startsWith("https:");
  return limit ?? (target.kind === "local" || isDowngrade ? undefined : true);
}

function versionless(target: Target): Target {
  return target.kind === "remote"
    ? { kind: "remote", url: `https://any${versionlessPath(target.url)}` }
    : target;
}
