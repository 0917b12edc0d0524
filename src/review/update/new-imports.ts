import type { Importer } from "../../core/policy/dependencies.js";
import { ResolvedMap } from "../../core/policy/dependency-map.js";
import type { DependencyMap } from "../../core/policy/document.js";
import type { Target } from "../../core/policy/specifiers.js";
import { versionlessPath } from "./versions.js";

/** The refusals and the replacements. */
export function limitsOf(map: DependencyMap): DependencyMap {
  return Object.fromEntries(Object.entries(map).filter(([, value]) => value !== true));
}

/** Undefined for an import that only the user may list. */
export type ValueForImport = (specifier: string) => boolean | string | undefined;

/**
 * What a pin's old map is to say of each import that new code makes. A refusal or a replacement holds
 * for every version of its target.
 */
export function valuesForImports(importer: Importer, map: DependencyMap): ValueForImport {
  const listed = new ResolvedMap(map, (key) => importer.parse(key));
  const limits = new ResolvedMap(limitsOf(map), (key) => versionless(importer.parse(key)));
  return (specifier) => {
    const target = importer.parse(specifier);
    const isDowngrade = target.url.startsWith("http:") && importer.url.startsWith("https:");
    const otherwise = target.kind === "local" || isDowngrade ? undefined : true;
    return listed.find(target) ?? limits.find(versionless(target)) ?? otherwise;
  };
}

function versionless(target: Target): Target {
  return target.kind === "remote"
    ? { kind: "remote", url: `https://any${versionlessPath(target.url)}` }
    : target;
}
