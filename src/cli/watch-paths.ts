import { mkdtempSync, realpathSync, rmSync, statSync, watch, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { distFile } from "../common/files/paths.js";
import { isInside } from "../common/relative-paths.js";
import { takeFlags } from "../settings/node-flags.js";
import type { Setup } from "../settings/setup.js";

/**
 * Node cannot leave a folder out of `--watch-path`, so it would restart on each audit record. Where a path
 * covers what extmod writes, extmod watches it, and Node watches a file that each other change touches.
 */
export function watchWithoutOutput(
  nodeFlags: string[],
  { policy, settings }: Setup,
): { nodeFlags: string[]; close(): void } | undefined {
  const { storeDir, stateDir, auditDir, bundleDir, lockFile } = settings;
  const outputs = [
    path.join(policy.folder, ".extmod"),
    distFile("compiled"),
    storeDir,
    stateDir,
    bundleDir,
    ...(auditDir === "-" ? [] : [auditDir]),
  ];
  const isOutput = (file: string): boolean =>
    outputs.some((output) => isInside(output, file) || isInside(file, output)) ||
    (lockFile !== undefined && file.startsWith(lockFile));

  const { taken: watched, others: kept } = takeFlags(nodeFlags, /^--watch-path$/);
  const taken: string[] = [];
  for (const [flag, written] of watched) {
    const folder =
      statSync(written, { throwIfNoEntry: false })?.isDirectory() && realpathSync.native(written);
    if (folder && [...outputs, lockFile ?? []].flat().some((output) => isInside(folder, output)))
      taken.push(folder);
    else kept.push(`${flag}=${written}`);
  }
  if (taken.length === 0) return undefined;

  const scratch = mkdtempSync(path.join(tmpdir(), "extmod-"));
  const trigger = path.join(scratch, "changed");
  writeFileSync(trigger, "");
  for (const folder of taken) {
    // A file that goes while it is being watched is no error.
    watch(folder, { recursive: true }, (_, name) => {
      if (name && !isOutput(path.join(folder, name))) writeFileSync(trigger, name);
    }).on("error", () => undefined);
  }
  return {
    nodeFlags: [...kept, `--watch-path=${trigger}`],
    close: () => rmSync(scratch, { recursive: true, force: true }),
  };
}
