import { policyFilesOf } from "../../core/policy/source.js";
import type { Builds } from "../builds.js";

interface ResolvedConfig {
  root: string;
  command: "build" | "serve";
  plugins: readonly { name: string }[];
  configFileDependencies: string[];
}

/** What Vite needs beside Rollup's hooks. `another` makes a new copy of the plugin. */
export function viteHooks(builds: Builds, another: () => unknown): object {
  return {
    // A worker is a build of its own, with none of the app's plugins.
    config: () => ({ worker: { plugins: () => [another()] } }),
    configResolved({ root, command, plugins, configFileDependencies }: ResolvedConfig): void {
      const isTest = plugins.some(({ name }) => name.startsWith("vitest"));
      builds.root = root;
      builds.purpose = command === "build" ? "build" : isTest ? "test" : "dev";
      // The server then starts again when one of them changes.
      configFileDependencies.push(...policyFilesOf(builds.renew().setup.policy));
    },
  };
}
