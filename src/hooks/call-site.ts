import { callingScripts } from "../common/call-stack.js";
import { distFile } from "../common/files/paths.js";
import type { ImportKind } from "./node-types.js";

const LOADER = "node:internal/modules/esm/loader";
/** Room for the frames of other hooks, which lie between extmod's and Node's. */
const FRAME_COUNTS = [15, 80];

function scriptsOnStack(frameCount: number): string[] {
  try {
    const { getCallSites } = require("node:util") as typeof import("node:util");
    return getCallSites(frameCount, { sourceMap: false }).map(({ scriptName }) => scriptName);
  } catch {
    // Node has not made this function stable.
    return [];
  }
}

/** A synchronous hook can see who called Node's loader. Undefined when the stack has an unknown shape. */
export function kindByCallSite(): ImportKind | undefined {
  for (const frameCount of FRAME_COUNTS) {
    const scripts = scriptsOnStack(frameCount);
    const start = scripts.indexOf(LOADER);
    const caller = start < 0 ? undefined : scripts.slice(start).find((script) => script !== LOADER);
    if (caller === undefined) continue;
    if (caller.endsWith("/esm/module_job")) return "static";
    if (caller === "node:diagnostics_channel") return "dynamic";
    return caller.endsWith("/esm/initialize_import_meta") || !caller.startsWith("node:")
      ? "lookup"
      : undefined;
  }
  return undefined;
}

/** The URL or the path of the nearest code on the stack that is neither Node's nor extmod's. */
export function callerUrl(): string {
  const isCaller = (name: string): boolean =>
    name !== "" && !name.startsWith("node:") && !name.startsWith(distFile(""));
  return callingScripts().find(isCaller) ?? "";
}
