import path from "node:path";
import type { Log } from "../common/messages/log.js";
import { Problem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { resolveTransport, type TransportSettings } from "../settings/audit-options.js";
import type { Setup } from "../settings/setup.js";
import { grantedPaths, isReadable } from "./granted-paths.js";
import { covers } from "./node-grants.js";

/** The transport runs in the supervisor with every right, so the program must not be able to change it. */
export function requireSafeTransport(setup: Setup, transport: TransportSettings, log: Log): void {
  const { target } = resolveTransport(transport);
  const { options } = transport;
  const { document, folder } = setup.policy;
  const grants = grantedPaths(document.permissions?.write, folder);
  for (const file of [target, options]) {
    if (file === undefined || !path.isAbsolute(file) || !grants.some((grant) => covers(grant, file)))
      continue;
    throw new Problem(
      `"permissions" lets the program change ${shortPath(file)}, and the audit transport runs outside those permissions. Move the file out of what "write" grants.`,
    );
  }
  if (options !== undefined && path.isAbsolute(options) && isReadable(setup, options))
    log.warn(
      `"permissions" lets the program read ${shortPath(options)}, which has the audit transport's options. If those hold a password, move the file out of what "read" grants.`,
    );
}
