import type { PluginOptions } from "../plugin-options.js";

function extmod(options?: PluginOptions): { apply(compiler: object): void } {
  return (require("../plugin.js") as typeof import("../plugin.js")).plugin.webpack(options);
}
extmod.default = extmod;

export = extmod;
