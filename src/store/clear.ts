import { existsSync, readdirSync, rmSync } from "node:fs";
import path from "node:path";
import { removeFile } from "../common/files/write.js";
import { messageOf, Problem } from "../common/messages/problem.js";
import { mediaTypeOfFile } from "../common/url/served-files.js";

/** Removes what extmod put in the store and the bundle folder, and nothing that shares those folders. */
export function clearStore({ storeDir, bundleDir }: { storeDir: string; bundleDir: string }): void {
  try {
    for (const name of ["packs", "blobs", "urls", "kept"])
      rmSync(path.join(storeDir, name), { recursive: true, force: true, maxRetries: 3 });
    for (const name of existsSync(bundleDir) ? readdirSync(bundleDir) : []) {
      if (mediaTypeOfFile(name)) removeFile(path.join(bundleDir, name));
    }
  } catch (error) {
    throw new Problem(`Cannot empty the store: ${messageOf(error)}. Check the permissions of ${storeDir}.`);
  }
}
