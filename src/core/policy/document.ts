// The shapes of .extmod.json and of a baseline. The folder schemas/ has the same shapes as JSON Schemas.

export type Format = "module" | "json" | "typescript" | "tsx" | "jsx" | "wasm" | "css" | "data" | "commonjs";
export type OnError = "data" | "throw" | "exit";
export type DependencyMap = Record<string, boolean | null | string>;
/** Null blocks a name. */
export type SpecifierMap = Record<string, string | null>;

/** As the `integrity` of a scope with releases: the signed release supplies the pins. */
export const FROM_RELEASE = "release";

export interface PolicyEntry {
  deny?: boolean;
  /** An SRI string, `true` for any content, `false` to demand a pin, or `FROM_RELEASE`. */
  integrity?: string | boolean;
  dependencies?: boolean | DependencyMap;
  signers?: string[];
  threshold?: number;
  bundle?: string;
  releases?: boolean;
  minSequence?: number;
  redirect?: string;
  format?: Format;
  charset?: string;
  base?: string;
  compilerOptions?: CompilerOptions;
  /** `true` grants nothing. */
  isolate?: boolean | Grants;
  /** Only `sandbox()` may load it. `true` grants nothing, and has the default limits. */
  sandbox?: boolean | (Grants & Partial<SandboxLimits>);
  /** Its client modules may run on the server too. In a baseline, `false` forbids that. */
  ssr?: boolean;
  /** The hash of the prelinked graph that holds this module and all that it imports. */
  prelinked?: string;
  /** The npm package that a scope serves, or `*` if each folder below it is `NAME@VERSION`. It has no part in a verdict. */
  package?: string;
}

/** What an isolated module may use. */
export interface Grants {
  globals?: string[];
  env?: string[];
  fetch?: string[];
}

export interface SandboxLimits {
  /** Milliseconds for one call. */
  timeout: number;
  /** What the process may grow by, once it has started. */
  memoryMb: number;
}

export const DEFAULT_SANDBOX_LIMITS: SandboxLimits = { timeout: 1000, memoryMb: 128 };

/** The fields that put a module in a compartment. */
export const COMPARTMENT_FIELDS = ["isolate", "sandbox"] as const;
export type CompartmentField = (typeof COMPARTMENT_FIELDS)[number];

/** The fields that mean nothing on a local entry. */
export const REMOTE_FIELDS = [
  "signers",
  "threshold",
  "bundle",
  "releases",
  "minSequence",
  "redirect",
  "format",
  "charset",
  "base",
  "compilerOptions",
  ...COMPARTMENT_FIELDS,
  "ssr",
  "prelinked",
  "package",
] as const;

/** The options of TypeScript that change what a module's code means, and that it cannot state itself. */
export interface CompilerOptions {
  experimentalDecorators?: boolean;
  useDefineForClassFields?: boolean;
  jsxImportSource?: string;
}

export interface SignerEntry {
  /** A path, or the PEM text itself. */
  publicKey?: string;
  validFor?: { start?: string; end?: string };
  issuer?: string;
  identity?: string;
  repository?: string;
  ref?: string;
  hostedRunner?: boolean;
  predicateType?: string;
  trustedRoot?: string;
}

export interface Permissions {
  read?: string[];
  write?: string[];
  net?: boolean;
  childProcess?: boolean;
  worker?: boolean;
  addons?: boolean;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS = {
  moduleBytes: 64 * MIB,
  graphModules: 20_000,
  graphBytes: 256 * MIB,
  bundleBytes: 16 * MIB,
  lockBytes: 32 * MIB,
  jsonDepth: 64,
  versionsWarning: 100,
  versions: Number.POSITIVE_INFINITY,
  auditFileBytes: 64 * MIB,
  sandboxBytes: 16 * MIB,
  sandboxProcesses: 16,
  sandboxIdleMs: 10_000,
};
/** For a command that reads a bundle under no policy. */
export const DEFAULT_DEPTH = { value: DEFAULT_LIMITS.jsonDepth, setting: '"limits.jsonDepth" in the policy' };
export type Limits = typeof DEFAULT_LIMITS;

export const REVOCATION_KINDS = ["integrity", "url", "key", "identity"] as const;
export type RevocationKind = (typeof REVOCATION_KINDS)[number];
/** It has exactly one of the kinds. */
export type Revocation = Partial<Record<RevocationKind | "reason", string>>;

/** A baseline that is a file in a signed release. */
export interface BaselineLocation {
  url: string;
  signers: string[];
  threshold?: number;
  /** Milliseconds between polls. */
  interval?: number;
  minSequence?: number;
}

/** The fields that a project and a baseline both have. */
export interface CommonDocument {
  $schema?: string;
  version: "1.0";
  strict?: boolean;
  baseline?: string | BaselineLocation;
  signers?: Record<string, SignerEntry>;
  denyDependencies?: string[];
  /** A duration such as `3d`. */
  minimumReleaseAge?: string;
  revoked?: Revocation[];
  onrevoked?: "warn" | "exit";
  limits?: Partial<Limits>;
}

export interface BaselineDocument extends CommonDocument {
  reportOnly?: boolean;
  policy?: Partial<Record<Section, Record<string, PolicyEntry>>>;
}

export interface PolicyDocument extends CommonDocument {
  aliases: Record<string, string>;
  vendor?: string;
  imports?: SpecifierMap;
  importScopes?: Record<string, SpecifierMap>;
  /** For each module whose rule has none. */
  compilerOptions?: CompilerOptions;
  policy: {
    onerror?: OnError;
    scopes: Record<string, PolicyEntry>;
    resources: Record<string, PolicyEntry>;
  };
  permissions?: Permissions;
  network?: {
    userAgent?: string;
    retries?: number;
    connections?: number;
    http2?: boolean;
    mirrors?: Record<string, string>;
  };
  client?: { outDir?: string; publicPath?: string; shared?: string[] };
}

export type Section = "scopes" | "resources";
export const SECTIONS: Section[] = ["scopes", "resources"];
export const POLICY_FILE_NAME = ".extmod.json";

export function emptyDocument(): PolicyDocument {
  return { version: "1.0", aliases: {}, policy: { scopes: {}, resources: {} } };
}

export function isPin(entry: PolicyEntry | undefined): boolean {
  return (
    (typeof entry?.integrity === "string" && entry.integrity !== FROM_RELEASE) ||
    entry?.redirect !== undefined
  );
}

export function isPemText(publicKey: string): boolean {
  return publicKey.includes("-----BEGIN ");
}

/** The paths that the signers name, as they are written. */
export function signerFilesOf({ signers = {} }: CommonDocument): string[] {
  return Object.values(signers)
    .flatMap(({ publicKey, trustedRoot }) => [publicKey ?? [], trustedRoot ?? []].flat())
    .filter((written) => !isPemText(written));
}

export function pollIntervalOf({ interval = 30_000 }: BaselineLocation): number {
  return interval;
}

/** A valid item has exactly one kind. */
export function revocationKindOf(item: Revocation): RevocationKind {
  return REVOCATION_KINDS.find((kind) => item[kind] !== undefined) as RevocationKind;
}
