import path from "node:path";
import { packageFolder } from "../common/files/paths.js";
import { isInside, shortPath } from "../common/relative-paths.js";
import { signerFilesOf } from "../core/policy/document.js";
import type { Setup } from "../settings/setup.js";
import { grantedPaths } from "./granted-paths.js";
import { covers } from "./node-grants.js";

/** The grants that let a program undo the rest, for `validate`. `field` leads to each in the policy. */
export function underminingGrants({ policy, settings }: Setup): { field: string; message: string }[] {
  const { document, folder, file, baselines = [] } = policy;
  const permissions = document.permissions ?? {};
  const effects = {
    worker: "start a worker that has no restrictions",
    childProcess: "start a process that has no restrictions",
    addons: "load native code, which no restriction binds",
  };
  const found = Object.entries(effects)
    .filter(([field]) => permissions[field as keyof typeof effects])
    .map(([field, effect]) => ({
      field,
      message: `"${field}": true lets the program ${effect}. Take it out if you can.`,
    }));

  const layers = [policy, ...baselines.filter((baseline) => baseline.file)];
  const signerFiles = layers.flatMap((layer) =>
    signerFilesOf(layer.document).map((name) => path.resolve(layer.folder, name)),
  );
  const followsReleases =
    Object.values(document.policy.scopes).some(({ releases }) => releases) ||
    layers.some((layer) => typeof layer.document.baseline === "object");
  const guarded: [string, string | undefined][] = [
    ["the policy", file],
    ...baselines.map((baseline): [string, string | undefined] => ["the baseline", baseline.file]),
    ...signerFiles.map((key): [string, string] => ["the key", key]),
    ["the store", settings.storeDir],
    ["the record of releases", followsReleases ? settings.stateDir : undefined],
    ["the audit log", settings.auditDir === "-" ? undefined : settings.auditDir],
    ["extmod itself", path.join(packageFolder(), "dist")],
  ];
  for (const grant of permissions.write ?? []) {
    const paths = grantedPaths([grant], folder);
    const reached = guarded.filter(
      ([, target]) => target && paths.some((granted) => covers(granted, target) || isInside(target, granted)),
    );
    if (reached.length === 0) continue;
    const names = reached.map(([role, target]) => `${role} (${shortPath(target as string)})`).join(", ");
    found.push({
      field: "write",
      message: `"write": "${grant}" lets the program change ${names}. Grant a folder that holds none of them.`,
    });
  }
  return found;
}
