// npm's own libraries, so that a registry, its token, a proxy and a certificate are found as npm finds them.

import path from "node:path";
import Config from "@npmcli/config";
import { definitions, flatten, shorthands } from "@npmcli/config/lib/definitions";
import pickManifest from "npm-pick-manifest";
import fetch from "npm-registry-fetch";

export { pickManifest };

export interface NpmClient {
  registryOf(name: string): string;
  /** A GET, or with `body` a POST. It rejects with the errors of npm-registry-fetch. */
  json(registry: string, path: string, body?: object): Promise<unknown>;
}

/** npm's own pauses between tries add up to more than a minute. */
const RETRY_PAUSES = { "fetch-retry-mintimeout": 250, "fetch-retry-maxtimeout": 2000 };

/** Reads the `.npmrc` files and the `npm_config_` variables that npm would read in `folder`. */
export async function npmClientIn(folder: string): Promise<NpmClient> {
  const config = new Config({
    npmPath: path.resolve(process.execPath, "../../lib/node_modules/npm"),
    definitions,
    shorthands,
    flatten,
    argv: [],
    cwd: folder,
    // It writes to the environment that it is given.
    env: { ...process.env },
  });
  await config.load();
  for (const [key, pause] of Object.entries(RETRY_PAUSES)) if (config.isDefault(key)) config.set(key, pause);
  // With a cache, a registry that is down would be answered for by what it said earlier.
  const options = {
    ...config.flat,
    cache: undefined,
    offline: false,
    preferOffline: false,
    userAgent: "extmod",
  };
  return {
    registryOf: (name) => fetch.pickRegistry(name, options),
    json: (registry, path, body) =>
      fetch.json(path, { ...options, registry, ...(body && { method: "POST", body }) }),
  };
}
