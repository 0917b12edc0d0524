/** Each but the first two is the option of `extmod run` that has its name. `EXTMOD_*` variables apply too. */
export interface PluginOptions {
  /** Where the output runs. Default: what the tool says. Rollup does not say. */
  platform?: "browser" | "server";
  /** Puts today's content of each live module into the build. */
  freezeLive?: boolean;
  /** The policy file. Default: the nearest `.extmod.json` from the tool's root. */
  path?: string;
  strict?: boolean;
  policyIntegrity?: string;
  baseline?: string | string[];
  /** Each is `FROM=TO`. */
  mirrors?: string | string[];
  cacheDir?: string;
  auditDir?: string;
  /** Each is `KEY=VALUE`. */
  auditLabel?: string | string[];
  auditTransport?: string;
  /** JSON text, or the path of a file. */
  auditTransportOptions?: string;
  stateDir?: string;
  cachedOnly?: boolean;
  reload?: boolean;
  lock?: boolean;
  lockFile?: string;
  frozen?: boolean;
  resolverTimeoutMs?: number;
  loaderTimeoutMs?: number;
  logLevel?: "error" | "warn" | "info" | "debug";
  logOutput?: "text" | "json";
}
