// The shape of .extmod.json. schemas/policy.schema.json is the same shape as a JSON Schema.

export type Format = "module" | "json" | "typescript" | "tsx" | "jsx" | "wasm" | "css" | "data";
export type OnError = "data" | "throw" | "exit";
export type DependencyMap = Record<string, boolean | null | string>;
/** Null blocks a name. */
export type SpecifierMap = Record<string, string | null>;

export interface PolicyEntry {
  deny?: boolean;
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
  /** The hash of the prelinked graph that holds this module and all that it imports. */
  prelinked?: string;
}

/** What an isolated module may use. */
export interface Grants {
  globals?: string[];
  env?: string[];
  fetch?: string[];
}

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
  "isolate",
  "prelinked",
] as const;

/** The options of TypeScript that change what a module's code means, and that it cannot state itself. */
export interface CompilerOptions {
  experimentalDecorators?: boolean;
  useDefineForClassFields?: boolean;
  jsxImportSource?: string;
}

export interface SignerEntry {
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
};
/** For a command that reads a bundle under no policy. */
export const DEFAULT_DEPTH = { value: DEFAULT_LIMITS.jsonDepth, setting: '"limits.jsonDepth" in the policy' };
export type Limits = typeof DEFAULT_LIMITS;

export interface PolicyDocument {
  $schema?: string;
  version: "1.0";
  strict?: boolean;
  aliases: Record<string, string>;
  vendor?: string;
  imports?: SpecifierMap;
  importScopes?: Record<string, SpecifierMap>;
  /** For each module whose rule has none. */
  compilerOptions?: CompilerOptions;
  signers?: Record<string, SignerEntry>;
  policy: {
    onerror?: OnError;
    scopes: Record<string, PolicyEntry>;
    resources: Record<string, PolicyEntry>;
  };
  permissions?: Permissions;
  limits?: Partial<Limits>;
  network?: { userAgent?: string; retries?: number; connections?: number; http2?: boolean };
  client?: { outDir?: string; publicPath?: string };
}

export type Section = "scopes" | "resources";
export const SECTIONS: Section[] = ["scopes", "resources"];
export const POLICY_FILE_NAME = ".extmod.json";

export function emptyDocument(): PolicyDocument {
  return { version: "1.0", aliases: {}, policy: { scopes: {}, resources: {} } };
}

export function isPin(entry: PolicyEntry | undefined): boolean {
  return typeof entry?.integrity === "string" || entry?.redirect !== undefined;
}
