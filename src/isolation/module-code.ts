import { isDialect } from "../core/format.js";
import type { Program } from "../core/program.js";
import type { ModuleCode } from "../protocol/isolated-modules.js";

export function moduleCodeOf({ code: text, format, syntaxError }: Program): ModuleCode {
  if (syntaxError !== undefined) return { syntaxError };
  return { text, kind: format === "json" ? "json" : isDialect(format) ? "transpiled" : "module" };
}
