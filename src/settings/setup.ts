import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { Log, type LogSettings } from "../common/messages/log.js";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { emptyDocument } from "../core/policy/document.js";
import { namesBaseline, type PolicySource } from "../core/policy/source.js";
import { integrityFlaw } from "../policy/integrity-flaw.js";
import { findPolicyFile, readPolicyFile, requirePolicyFile } from "../policy/load.js";
import type { TransportSettings } from "./audit-options.js";
import type { Options } from "./options.js";
import { isInheritedFlag, overridesOf } from "./overrides.js";

/** `default` follows HTTP caching, `reload` ignores the store, and `cached-only` the network. */
export type CacheMode = "default" | "reload" | "cached-only";

/** The options, with every default filled in. */
export interface Settings extends LogSettings {
  storeDir: string;
  vendorDir: string | undefined;
  /** Where browser bundles are written, and the URL path that serves them. */
  bundleDir: string;
  publicPath: string;
  auditDir: string;
  /** Each is `KEY=VALUE`, and a later one wins. */
  auditLabels: string[];
  auditTransport: TransportSettings | undefined;
  auditRetentionMs: number | undefined;
  /** The folder of the entry file, or else the one that the program was started in. */
  programDir: string;
  /** What must outlast the store. Unlike that, it is trusted. */
  stateDir: string;
  cacheMode: CacheMode;
  resolverTimeoutMs: number;
  loaderTimeoutMs: number;
  /** No program is waiting, so each try gets the timeouts anew. */
  isPatient: boolean;
  lockFile: string | undefined;
  frozen: boolean;
  localMeta: boolean;
  sourceMaps: boolean;
  /** Where the packages that remote modules import are looked for, in order. */
  projectDirs: string[];
  watchesPolicy: boolean;
  shutdownTimeoutMs: number;
}

/** All that a gate is made from, as plain data. */
export interface Setup {
  policy: PolicySource;
  settings: Settings;
}

/** Folder names that web frameworks serve as they are. */
const PUBLIC_FOLDER = /^(?:public|static|www|wwwroot|htdocs)$/i;

export function logSettings(options: Options): LogSettings {
  const { logLevel = "info", logOutput = "text", ignoreWarnings = false } = options;
  return { logLevel, logOutput, ignoreWarnings };
}

/** Reads and checks the policy. `script` is the program's entry file, where there is one. */
export function loadSetup(options: Options, script?: string): Setup {
  const project = withLocalOverrides(loadPolicySource(options), options);
  const setup = setupFor(withBaselines(project), options, script);
  // It stops the polls, so a stored baseline may lack a revocation until it expires.
  if (options.cachedOnly && setup.policy.missingBaselines?.length) addOverrides(setup, ["--cached-only"]);
  return setup;
}

function withLocalOverrides(project: PolicySource, options: Options): PolicySource {
  if (!options.override) return project;
  const { checkOverrides, warnOfOverrides } =
    require("./override-options.js") as typeof import("./override-options.js");
  const source = { ...project, localOverrides: options.override };
  checkOverrides(source, options);
  if (!isInheritedFlag("override", options)) warnOfOverrides(options.override, new Log(logSettings(options)));
  return source;
}

function withBaselines(project: PolicySource): PolicySource {
  if (!namesBaseline(project)) return project;
  return (require("../policy/baselines.js") as typeof import("../policy/baselines.js")).withBaselineFiles(
    project,
  );
}

/** Whether a running process may be put under another policy. */
export function policyMayChange({ policy, settings }: Setup): boolean {
  return settings.watchesPolicy || namesBaseline(policy);
}

export function setupFor(policy: PolicySource, options: Options, script?: string): Setup {
  if (options.reload && options.cachedOnly)
    throw usageProblem("--reload needs the network and --cached-only forbids it. Drop one of them.");
  const home = path.join(policy.folder, ".extmod");
  const usesLock = options.lock || options.frozen;
  const scriptDirs = scriptFolder(script);
  const projectDirs = [...new Set([...scriptDirs, policy.folder, process.cwd()])];
  const { auditTransport: target, auditRetention } = options;
  const settings: Settings = {
    ...logSettings(options),
    ...outputFolders(policy, options.cacheDir ?? home, home),
    vendorDir: policy.document.vendor && path.resolve(policy.folder, policy.document.vendor),
    auditDir: options.auditDir ?? path.join(home, "audit"),
    auditLabels: options.auditLabel ?? [],
    auditTransport:
      target === undefined
        ? undefined
        : { target, options: options.auditTransportOptions, folders: projectDirs },
    auditRetentionMs: auditRetention === undefined ? undefined : Number.parseFloat(auditRetention),
    programDir: scriptDirs[0] ?? process.cwd(),
    stateDir: options.stateDir ?? path.join(home, "state"),
    cacheMode: options.cachedOnly ? "cached-only" : options.reload ? "reload" : "default",
    resolverTimeoutMs: options.resolverTimeoutMs ?? 30_000,
    loaderTimeoutMs: options.loaderTimeoutMs ?? 30_000,
    isPatient: false,
    lockFile: options.lockFile ?? (usesLock ? path.join(policy.folder, "deno.lock") : undefined),
    frozen: options.frozen ?? false,
    localMeta: options.localMeta ?? false,
    sourceMaps: process.sourceMapsEnabled,
    projectDirs,
    watchesPolicy: options.watchPolicy ?? false,
    shutdownTimeoutMs: options.shutdownTimeoutMs ?? 10_000,
  };
  return { policy: options.mirrors ? { ...policy, extraMirrors: options.mirrors } : policy, settings };
}

/** Adds to what each audit record lists under `overrides`. Call it before the gate is made. */
export function addOverrides({ policy }: Setup, overrides: string[]): void {
  if (overrides.length > 0) policy.overrides = [...(policy.overrides ?? []), ...overrides];
}

function loadPolicySource(options: Options): PolicySource {
  if (options.watchPolicy && options.policyIntegrity !== undefined)
    throw usageProblem(
      "--watch-policy lets the policy change, and --policy-integrity forbids that. Drop one of them.",
    );
  const overrides = overridesOf(options);
  const { strict, allowImport: extraScopes, baseline: outsideBaselines } = options;
  const outside = { strict, extraScopes, overrides, outsideBaselines };
  const needsNoFile = options.allowImport && options.policyIntegrity === undefined;
  if (needsNoFile && findPolicyFile(options.path) === undefined)
    return { document: emptyDocument(), folder: process.cwd(), ...outside };
  const { document, folder, file, bytes } = readPolicyFile(requirePolicyFile(options.path));
  if (options.policyIntegrity !== undefined) checkPolicyIntegrity(file, bytes, options.policyIntegrity);
  if (options.policyIntegrity !== undefined && overrides && !options.override)
    new Log(logSettings(options)).warn(
      `--policy-integrity covers only the policy file, and this run widens the policy with ${overrides.join(" ")}. Drop that, or add it to the policy and pass its new hash.`,
    );
  return { document, folder, file, bytes, ...outside };
}

function checkPolicyIntegrity(file: string, bytes: Buffer, expected: string): void {
  const flaw = integrityFlaw(expected);
  if (flaw) throw usageProblem(`--policy-integrity: ${flaw}`);
  const { Content } = require("../core/content.js") as typeof import("../core/content.js");
  const found = new Content(bytes).mismatch(expected);
  if (found === undefined) return;
  throw new Problem(
    `INTEGRITY_MISMATCH: the policy ${file} has the hash ${found}, and --policy-integrity expects ${expected}. Review the change, then pass the new hash.`,
  );
}

/** A `--cacheDir` that a web server exposes gets the bundles alone. The store stays private. */
function outputFolders(
  { document, folder }: PolicySource,
  cacheDir: string,
  home: string,
): Pick<Settings, "storeDir" | "bundleDir" | "publicPath"> {
  const { outDir, publicPath } = document.client ?? {};
  const bundleDir = outDir === undefined ? path.join(cacheDir, "client") : path.resolve(folder, outDir);
  const servedPath = (target: string): string | undefined => {
    const steps = path.relative(folder, target).split(path.sep);
    const served = steps.findIndex((step) => PUBLIC_FOLDER.test(step));
    return served < 0 || steps[0] === ".." ? undefined : ["", ...steps.slice(served + 1), ""].join("/");
  };
  return {
    storeDir: path.join(servedPath(cacheDir) === undefined ? cacheDir : home, "store"),
    bundleDir,
    publicPath: publicPath?.replace(/\/?$/, "/") ?? servedPath(bundleDir) ?? "/_extmod/",
  };
}

/** A remote module must get the same copy of a package as the program's own files do. */
function scriptFolder(script: string | undefined): string[] {
  if (script === undefined || !existsSync(script)) return [];
  const folder = path.dirname(realpathSync.native(script));
  return folder.split(path.sep).includes("node_modules") || folder === __dirname ? [] : [folder];
}
