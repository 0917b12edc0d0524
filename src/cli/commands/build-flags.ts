// What `publish --build` and `dev` have in common.

import { usageProblem } from "../../common/messages/problem.js";
import type { Address } from "../../common/url/address.js";
import { parseSpecifier } from "../../core/policy/specifiers.js";
import type { BuildRequest } from "../../publish/build/project.js";
import { requireFolder } from "../../publish/files.js";
import { draftOfFolder, siteFolderBeside } from "../../publish/folder.js";
import type { Draft } from "../../publish/releases.js";
import type { Site } from "../../publish/site.js";
import type { Context } from "../context.js";

export interface BuildFlags {
  build?: boolean;
  entry?: string[];
  shared?: string[];
}

export const BUILD_FLAGS: [string, string][] = [
  [
    "--entry <file...>",
    'a file that hosts import; it can be repeated (default: each file that no other imports, and each "use client" file)',
  ],
  [
    "--shared <package...>",
    "a package that the host provides, so that it is not bundled; it can be repeated (React, peerDependencies and client.shared always are)",
  ],
];

export function buildRequestOf(
  context: Context,
  folder: string,
  { entry, shared = [] }: BuildFlags,
  mode: BuildRequest["mode"],
): BuildRequest {
  requireFolder(folder);
  for (const name of shared) {
    const target = parseSpecifier(name, "file:///");
    if (target.kind !== "package" || target.specifier !== name || /[*,]|\/$/.test(name))
      throw usageProblem(
        `--shared takes one package's name, such as @acme/theme, and not "${name}". The name covers the paths below it.`,
      );
  }
  const listed = context.optionalSetup() && context.policy.document.client?.shared;
  return {
    folder,
    mode,
    entries: entry,
    shared: [...shared, ...(listed ?? [])],
    warn: (message) => context.log.warn(message),
  };
}

/** The folder as a release, built first if the flags say so. */
export async function readFolder(
  context: Context,
  folder: string,
  base: Address,
  site: Site,
  flags: BuildFlags,
): Promise<Draft> {
  if (flags.build) {
    const request = buildRequestOf(context, folder, flags, "production");
    // It throws if the site lies above the folder.
    siteFolderBeside(folder, site);
    const { buildFolder } =
      require("../../publish/build/build.js") as typeof import("../../publish/build/build.js");
    return buildFolder(request, base);
  }
  const policy = context.optionalSetup() && context.policy;
  const compilerOptions = policy?.ruleFor(base)?.compilerOptions ?? policy?.document.compilerOptions;
  return draftOfFolder(folder, base, site, compilerOptions);
}
