import type { Plugin } from "esbuild";
import type { PluginOptions } from "../plugin-options.js";

function extmod(options?: PluginOptions): Plugin {
  return (require("../plugin.js") as typeof import("../plugin.js")).plugin.esbuild(options);
}
extmod.default = extmod;

export = extmod;
