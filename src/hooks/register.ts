// `extmod/register`, for `node --import`. Child processes and workers get it through NODE_OPTIONS.
import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { isMainThread } from "node:worker_threads";
import { packageFolder } from "../common/files/paths.js";
import { exitOnProblem } from "./gate-source.js";
import { installFromEnvironment } from "./install.js";

/** extmod's own command reads its options itself, even when a program under extmod starts it. */
function isCommandLine(script = ""): boolean {
  if (!isMainThread || !path.basename(script).startsWith("extmod") || !existsSync(script)) return false;
  return realpathSync(script) === path.join(packageFolder(), "bin", "extmod.js");
}

if (!isCommandLine(process.argv[1])) exitOnProblem(installFromEnvironment);
