import { DEFAULT_MIRROR_URL, initTUF } from "@sigstore/tuf";
import { Problem } from "../common/messages/problem.js";
import { redactText } from "../common/messages/redact.js";

/** The newest trusted root of a Sigstore instance. `cachePath` keeps TUF's own state, by which it refuses a rollback. */
export async function fetchTrustedRoot(
  cachePath: string,
  mirrorURL = DEFAULT_MIRROR_URL,
  rootPath?: string,
): Promise<Buffer> {
  try {
    const client = await initTUF({ cachePath, mirrorURL, rootPath, timeout: 30_000 });
    return Buffer.from(await client.getTarget("trusted_root.json"));
  } catch (error) {
    const causes: string[] = [];
    for (let cause = error; cause instanceof Error; cause = cause.cause) causes.push(cause.message);
    throw new Problem(
      redactText(
        `No trusted root came from ${mirrorURL}: ${causes.join(": ")}. Nothing is changed. Check the network, and give another mirror's root.json with --tuf-root.`,
      ),
    );
  }
}
