import path from "node:path";
import { LONGEST_TIMER_MS } from "../common/async/timers.js";
import { LOG_LEVELS, type LogSettings } from "../common/messages/log.js";
import { usageProblem } from "../common/messages/problem.js";
import type { Mirror } from "../common/url/mirrors.js";
import type { LocalOverride } from "../core/policy/source.js";
import type { AuditValue } from "./audit-options.js";

/** What flags and variables can set. Paths are absolute. */
export interface Options extends Partial<LogSettings> {
  path?: string;
  strict?: boolean;
  cacheDir?: string;
  resolverTimeoutMs?: number;
  loaderTimeoutMs?: number;
  auditDir?: string;
  /** Each is `KEY=VALUE`. */
  auditLabel?: string[];
  auditTransport?: string;
  /** JSON text, or the path of a file. */
  auditTransportOptions?: string;
  /** In milliseconds, with its unit, as in `86400000ms`. */
  auditRetention?: string;
  stateDir?: string;
  policyIntegrity?: string;
  baseline?: string[];
  watchPolicy?: boolean;
  shutdownTimeoutMs?: number;
  allowImport?: string[];
  mirrors?: Mirror[];
  override?: LocalOverride[];
  reload?: boolean;
  cachedOnly?: boolean;
  lock?: boolean;
  lockFile?: string;
  frozen?: boolean;
  localMeta?: boolean;
  clearCache?: boolean;
}

export interface OptionSpec {
  /** The flag as the help shows it. Its kebab-case and camel-case spellings both work. */
  flag: string;
  short?: string;
  /** What follows the flag. A switch has nothing, and a `file`, a `prefix`, a pair of URLs or a `key=value` can be repeated. */
  value?:
    | "path"
    | "file"
    | "ms"
    | "sri"
    | "prefix"
    | "from=to"
    | "url=local-url"
    | AuditValue
    | readonly string[];
  help: string;
  /** The variable of node-url-import that sets it too. */
  legacyVariable?: string;
}

/** The one list behind the parser, the help, the reference and the `EXTMOD_*` variables. */
export const OPTIONS: Record<keyof Options, OptionSpec> = {
  path: {
    flag: "--path",
    short: "-p",
    value: "path",
    help: "the policy file (default: the nearest .extmod.json)",
  },
  strict: { flag: "--strict", help: "refuse every remote module that is not pinned and signed" },
  logLevel: {
    flag: "--log-level",
    short: "-ll",
    value: LOG_LEVELS,
    help: "how much to say on standard error (default: info)",
  },
  logOutput: {
    flag: "--log-output",
    short: "-lo",
    value: ["text", "json"],
    help: "the form of those messages (default: text)",
  },
  cacheDir: {
    flag: "--cacheDir",
    value: "path",
    help: "the folder of the store (default: .extmod beside the policy)",
    legacyVariable: "URL_IMPORT_CACHE_DIR",
  },
  resolverTimeoutMs: {
    flag: "--resolverTimeoutMs",
    value: "ms",
    help: "how long to wait for a response's headers (default: 30000)",
  },
  loaderTimeoutMs: {
    flag: "--loaderTimeoutMs",
    value: "ms",
    help: "how long to wait for its last byte (default: 30000)",
  },
  ignoreWarnings: { flag: "--ignoreWarnings", help: "hide the warnings of extmod and of Node" },
  auditDir: {
    flag: "--audit-dir",
    value: "path",
    help: "the folder of the audit log, or - for standard error (default: .extmod/audit beside the policy)",
  },
  auditLabel: {
    flag: "--audit-label",
    value: "key=value",
    help: "a label for each audit record, such as env=prod; it can be repeated (defaults: service and host)",
  },
  auditTransport: {
    flag: "--audit-transport",
    value: "target",
    help: "also send the audit records to this pino transport, named by package or path",
  },
  auditTransportOptions: {
    flag: "--audit-transport-options",
    value: "json|file",
    help: "the options of that transport, as a JSON object or a file that holds one",
  },
  auditRetention: {
    flag: "--audit-retention",
    value: "span",
    help: "while the program runs, delete audit logs that are older than this, such as 90d",
  },
  stateDir: {
    flag: "--state-dir",
    value: "path",
    help: "the state folder, which records the newest release seen and the last good versions (default: .extmod/state beside the policy)",
  },
  policyIntegrity: {
    flag: "--policy-integrity",
    value: "sri",
    help: "refuse to start unless the policy file has this hash",
  },
  baseline: {
    flag: "--baseline",
    value: "file",
    help: "a baseline that applies besides any that the policy or EXTMOD_BASELINE names; it can be repeated",
  },
  watchPolicy: {
    flag: "--watch-policy",
    help: "follow changes to the policy file while the program runs",
  },
  shutdownTimeoutMs: {
    flag: "--shutdown-timeout-ms",
    value: "ms",
    help: 'how long the program has to end under "onrevoked": "exit" (default: 10000)',
  },
  allowImport: {
    flag: "--allow-import",
    value: "prefix",
    help: "allow a scope for this run only; repeat it or use commas; needs no policy file",
  },
  mirrors: {
    flag: "--mirrors",
    value: "from=to",
    help: "download what lies below the URL FROM from the URL TO; repeat it or use commas",
  },
  override: {
    flag: "--override",
    value: "url=local-url",
    help: "for development, load a URL and what lies below it from a server on loopback, with no pin or signature; it can be repeated",
  },
  reload: {
    flag: "--reload",
    short: "-r",
    help: "ignore the store, and fetch each module again",
    legacyVariable: "URL_IMPORT_RELOAD",
  },
  cachedOnly: { flag: "--cached-only", help: "never use the network" },
  lock: {
    flag: "--lock",
    help: "check and update deno.lock beside the policy",
    legacyVariable: "URL_IMPORT_LOCK",
  },
  lockFile: { flag: "--lock-file", value: "path", help: "check and update this lock file" },
  frozen: {
    flag: "--frozen",
    help: "refuse what the lock file lacks, and never write it",
    legacyVariable: "URL_IMPORT_FROZEN",
  },
  localMeta: {
    flag: "--local-meta",
    help: "give remote modules a file: URL as import.meta.url",
    legacyVariable: "URL_IMPORT_LOCAL_META",
  },
  clearCache: {
    flag: "--clear-cache",
    help: "empty the store first, or do only that when there is no script; the audit log is kept",
  },
};

export const OPTION_NAMES = Object.keys(OPTIONS) as (keyof Options)[];
/** A parent's baselines are passed on in this too, so that a child's own `EXTMOD_BASELINE` adds to them. */
const INHERITED_BASELINES = "EXTMOD_INHERITED_BASELINES";
const SWITCH_VALUE = /^\s*(?:1|true|yes|on|0|false|no|off)\s*$/i;

export function kebabCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableOf(name: keyof Options): string {
  return `EXTMOD_${kebabCase(name).replaceAll("-", "_").toUpperCase()}`;
}

export function optionOfFlag(flag: string): keyof Options | undefined {
  return OPTION_NAMES.find(
    (name) => flag === OPTIONS[name].short || flag === `--${name}` || flag === `--${kebabCase(name)}`,
  );
}

/** Sets an option from its text. `origin` is the flag or the variable, for messages. */
export function setOption(options: Options, name: keyof Options, text: string, origin: string): void {
  const value = parseValue(OPTIONS[name], text, origin);
  Object.assign(options, {
    [name]: Array.isArray(value) ? [...((options[name] as string[] | undefined) ?? []), ...value] : value,
  });
}

function parseValue({ value: kind, flag }: OptionSpec, text: string, origin: string): unknown {
  const wrong = (expected: string): Error => usageProblem(`${origin} must be ${expected}, not "${text}".`);
  if (kind === undefined) {
    if (!SWITCH_VALUE.test(text)) throw wrong("1 or 0");
    return /^(?:1|true|yes|on)$/i.test(text.trim());
  }
  if (text.trim() === "") throw usageProblem(`${origin} needs a value.`);
  if (kind === "path") return text === "-" && flag === "--audit-dir" ? text : path.resolve(text);
  if (kind === "file") {
    if (/^\s*https?:/i.test(text))
      throw usageProblem(
        `${origin} takes a file. To follow a published baseline, name its URL and its signers under "baseline" in that file.`,
      );
    return (origin.startsWith("EXTMOD_") ? text.split(path.delimiter).filter(Boolean) : [text]).map((file) =>
      path.resolve(file),
    );
  }
  if (kind === "key=value" || kind === "target" || kind === "json|file" || kind === "span")
    return (require("./audit-options.js") as typeof import("./audit-options.js")).parseAuditValue(
      kind,
      text,
      origin,
    );
  if (kind === "from=to")
    return (require("./mirror-options.js") as typeof import("./mirror-options.js")).parseMirrors(
      text,
      origin,
    );
  if (kind === "url=local-url")
    return (require("./override-options.js") as typeof import("./override-options.js")).parseOverrides(
      text,
      origin,
    );
  if (kind === "prefix") return text.split(",").map((prefix) => parsePrefix(prefix.trim(), origin));
  if (kind === "ms") {
    if (!/^\d+$/.test(text) || Number(text) < 1 || Number(text) > LONGEST_TIMER_MS)
      throw wrong("a whole number of milliseconds above 0");
    return Number(text);
  }
  if (kind !== "sri" && !kind.includes(text)) throw wrong(`one of ${kind.join(", ")}`);
  return text;
}

function parsePrefix(text: string, origin: string): string {
  const url = URL.parse(text.includes("://") ? text : `https://${text}`);
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search) return url.href;
  throw usageProblem(
    `${origin} takes an http(s) URL with no credentials and no query, such as https://cdn.example.com/ui/.`,
  );
}

/** Flags win over variables, except that no flag undoes `EXTMOD_STRICT` or `EXTMOD_BASELINE`, and labels add up. */
export function withEnvironment(flags: Options, environment: NodeJS.ProcessEnv = process.env): Options {
  const options: Options = {};
  const inherited = environment[INHERITED_BASELINES];
  if (inherited) setOption(options, "baseline", inherited, INHERITED_BASELINES);
  for (const name of OPTION_NAMES) {
    const variable = [variableOf(name), OPTIONS[name].legacyVariable].find(
      (candidate) => candidate && environment[candidate],
    );
    const text = variable && environment[variable];
    // node-url-import takes a path in this variable too.
    const namesFile = variable === "URL_IMPORT_LOCK" && !SWITCH_VALUE.test(text ?? "");
    if (variable && text) setOption(options, namesFile ? "lockFile" : name, text, variable);
  }
  const baselines = [...new Set([...(options.baseline ?? []), ...(flags.baseline ?? [])])];
  const baseline = baselines.length > 0 ? baselines : undefined;
  const auditLabel = flags.auditLabel
    ? [...(options.auditLabel ?? []), ...flags.auditLabel]
    : options.auditLabel;
  return { ...options, ...flags, strict: options.strict || flags.strict, baseline, auditLabel };
}

/** The variables that give a child process or a worker the same options. */
export function toEnvironment(options: Options): Record<string, string> {
  const variables: Record<string, string> = {};
  for (const name of OPTION_NAMES) {
    // A child must not empty the store under its parent.
    const value = name === "clearCache" && options.clearCache ? false : options[name];
    const text = name === "baseline" ? options.baseline?.join(path.delimiter) : value;
    if (text !== undefined)
      variables[variableOf(name)] = String(typeof text === "boolean" ? Number(text) : text);
  }
  if (options.auditLabel)
    variables.EXTMOD_AUDIT_LABEL = String(
      options.auditLabel.map((label) => label.replace(/[%,\s]/g, encodeURIComponent)),
    );
  if (options.mirrors) variables.EXTMOD_MIRRORS = JSON.stringify(Object.fromEntries(options.mirrors));
  if (options.override) variables.EXTMOD_OVERRIDE = options.override.map((pair) => pair.join("=")).join(" ");
  if (variables.EXTMOD_BASELINE) variables[INHERITED_BASELINES] = variables.EXTMOD_BASELINE;
  return variables;
}
