import type { PluginOptions } from "../plugin-options.js";

function extmod(options?: PluginOptions): { name: string }[] {
  return (require("../plugin.js") as typeof import("../plugin.js")).plugin.rollup(options);
}
extmod.default = extmod;

export = extmod;
