// The one plugin behind `extmod/esbuild`, `extmod/rollup`, `extmod/vite` and `extmod/webpack`.

import { createUnplugin, type UnpluginOptions } from "unplugin";
import { runAsync } from "../common/async/steps.js";
import { policyFilesOf } from "../core/policy/source.js";
import type { Fill } from "../protocol/needs.js";
import type { Setup } from "../settings/setup.js";
import { Builds } from "./builds.js";
import { esbuildHooks } from "./hooks/esbuild.js";
import { rollupHooks } from "./hooks/rollup.js";
import { viteHooks } from "./hooks/vite.js";
import { hookWebpack } from "./hooks/webpack.js";
import { ID_PATTERN } from "./module-ids.js";
import type { PluginOptions } from "./plugin-options.js";

function openFetcher(setup: Setup): Fill {
  const fetcher = new (require("../fetcher/fetcher.js") as typeof import("../fetcher/fetcher.js")).Fetcher(
    setup,
  );
  return (job) => fetcher.fill(job);
}

/** unplugin's `resolveId` hears of no attribute, and in webpack of no URL. So each tool's own hook asks the build. */
export const plugin = createUnplugin<PluginOptions | undefined, true>((options = {}, { framework }) => {
  const builds = new Builds(options, openFetcher);
  const rollup = rollupHooks(builds);
  const main: UnpluginOptions = {
    name: "extmod",
    enforce: "pre",
    buildStart() {
      const files = policyFilesOf(builds.renew().setup.policy);
      // esbuild takes a file to watch only with a module.
      if (framework !== "esbuild") for (const file of files) this.addWatchFile(file);
    },
    resolveId: { filter: { id: ID_PATTERN }, handler: (id) => id },
    load: {
      filter: { id: ID_PATTERN },
      handler(id) {
        const native = this.getNativeBuildContext?.();
        // webpack's cache must not bypass the gate.
        if (native?.framework === "webpack") native.loaderContext?.cacheable(false);
        return runAsync(builds.current.modules.load(id));
      },
    },
    esbuild: esbuildHooks(builds),
    rollup: rollup.main,
    vite: { ...rollup.main, ...viteHooks(builds, () => plugin.vite(options)) },
    webpack: (compiler) => hookWebpack(builds, compiler),
  };
  return framework === "rollup" || framework === "vite" ? [main, rollup.late] : [main];
});
