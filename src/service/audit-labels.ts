import path from "node:path";
import { manifestIn } from "../common/files/manifest.js";
import { foldersUpFrom } from "../common/files/paths.js";
import type { Setup } from "../settings/setup.js";

/** The `labels` of this process's audit records. A label with an empty value is left out. */
export function auditLabels({ policy, settings }: Setup): Record<string, string> {
  const given = new Map(settings.auditLabels.map((label) => label.split(/=(.*)/s, 2) as [string, string]));
  const service =
    given.get("service") ??
    (process.env.OTEL_SERVICE_NAME || packageName(settings.programDir, policy.folder));
  const host = given.get("host") ?? process.getBuiltinModule("node:os").hostname();
  return Object.fromEntries(
    [...new Map([["service", service], ["host", host], ...given])].filter(([, value]) => value !== ""),
  );
}

/** The nearest package of the project, so that each service of a monorepo has its own name. */
function packageName(programDir: string, projectDir: string): string {
  const above = [...foldersUpFrom(programDir)];
  const folders = above.includes(projectDir) ? above.slice(0, above.indexOf(projectDir) + 1) : [projectDir];
  for (const folder of folders) {
    const name = manifestIn(folder)?.name;
    if (typeof name === "string" && name !== "") return name;
  }
  return path.basename(projectDir);
}
