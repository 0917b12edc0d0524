import path from "node:path";
import type { ImportKind, OnResolveArgs, OnResolveResult, PluginBuild } from "esbuild";
import type { UnpluginOptions } from "unplugin";
import { runAsync } from "../../common/async/steps.js";
import { messageOf } from "../../common/messages/problem.js";
import type { Platform } from "../build.js";
import type { Builds } from "../builds.js";
import { ID_PATTERN } from "../module-ids.js";

const CODE_KINDS: ImportKind[] = ["entry-point", "import-statement", "dynamic-import", "require-call"];
const HANDED_ON = Symbol("handed on");

const platformOf = ({ initialOptions }: PluginBuild): Platform =>
  initialOptions.platform === "node" ? "server" : "browser";

export function esbuildHooks(builds: Builds): UnpluginOptions["esbuild"] {
  return {
    onResolveFilter: ID_PATTERN,
    onLoadFilter: ID_PATTERN,
    loader: "js",
    setup(tool) {
      builds.root = tool.initialOptions.absWorkingDir ?? builds.root;
      // An alias applies after the plugins, and without `bundle` no plugin hears of an import.
      tool.initialOptions.metafile = true;
      tool.onEnd(({ metafile }) => {
        const imports = Object.values(metafile?.outputs ?? {}).flatMap((output) => output.imports);
        const externals = imports.filter(
          ({ external, kind }) => external && CODE_KINDS.includes(kind as ImportKind),
        );
        if (metafile)
          builds.current.checkExternals(
            externals.map(({ path: url }) => url),
            platformOf(tool),
          );
      });
      tool.onResolve({ filter: /.*/ }, (args) =>
        resolve(builds, tool, args).catch((error) => ({ errors: [{ text: messageOf(error) }] })),
      );
    },
  };
}

async function resolve(
  builds: Builds,
  tool: PluginBuild,
  args: OnResolveArgs,
): Promise<OnResolveResult | undefined> {
  const { kind, path: specifier, importer, pluginData } = args;
  if (pluginData === HANDED_ON || !CODE_KINDS.includes(kind)) return undefined;
  const { format } = tool.initialOptions;
  const answer = await runAsync(
    builds.current.resolve({
      specifier,
      importer: importer || undefined,
      platform: platformOf(tool),
      isRequire: kind === "require-call",
      form: { type: args.with.type, dynamic: kind === "dynamic-import" },
    }),
  );
  if (!answer) return undefined;
  if ("id" in answer) return { path: answer.id, namespace: "extmod" };
  if ("external" in answer) {
    if (kind !== "dynamic-import" && (format !== "esm" || kind === "require-call")) throw answer.asRequire();
    return { path: answer.external, external: true };
  }
  const found = await tool.resolve(answer.specifier, {
    kind,
    importer: answer.from,
    resolveDir: path.dirname(answer.from),
    with: args.with,
    pluginData: HANDED_ON,
  });
  if (found.namespace === "file") builds.current.modules.checkFound(importer, specifier, found.path);
  return found;
}
