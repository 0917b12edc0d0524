import path from "node:path";
import { isRecord } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { looksRemote } from "../../common/url/address.js";

export type Kind = "lock" | "webpack-lock" | "map" | "deno-config" | "manifest";

const NAMES: Record<Kind, string> = {
  lock: "a deno.lock",
  "webpack-lock": "a webpack.lock or a next.lock",
  map: "an import map",
  "deno-config": "a deno.json",
  manifest: "a manifest of Node's --experimental-policy",
};
const LOCK_KEYS = ["version", "remote", "redirects", "specifiers", "packages", "npm", "jsr", "workspace"];

type Json = Record<string, unknown>;

const valuesOf = (section: unknown): unknown[] => (isRecord(section) ? Object.values(section) : []);
const fieldsIn = (section: unknown): [string, unknown][] =>
  valuesOf(section).filter(isRecord).flatMap(Object.entries);

/** Deno's first lock files had no version, and only hashes. */
export function isFlatLock(json: Json): boolean {
  const entries = Object.entries(json);
  return (
    entries.length > 0 &&
    entries.every(([url, hex]) => looksRemote(url) && typeof hex === "string" && /^[\da-f]{64}$/i.test(hex))
  );
}

function isLock(json: Json): boolean {
  const hasOnlyItsKeys = Object.keys(json).every((key) => LOCK_KEYS.includes(key));
  return (
    isFlatLock(json) || (/^\d+$/.test(String(json.version)) && (hasOnlyItsKeys || isRecord(json.remote)))
  );
}

/** Its keys are URLs, beside the `version`. */
function isWebpackLock({ version, ...entries }: Json): boolean {
  const isEntry = ([url, value]: [string, unknown]): boolean =>
    looksRemote(url) && (isRecord(value) || value === "no-cache" || value === "ignore");
  return Object.entries(entries).some(isEntry) || (version === 1 && Object.keys(entries).length === 0);
}

/** A template may start with anything, and JSON may quote a tag. */
export function isPage(text: string, file: string): boolean {
  const startsAsJson = /^\s*(?:\{\s*["}/]|\[|\/[/*])/.test(text);
  return !startsAsJson && (/^\s*<[!?a-z]|<script\b/i.test(text) || /\.html?$/i.test(file));
}

/** Both a map and a manifest have `scopes`, so it is what stands in them that tells. */
function isManifestField([name, value]: [string, unknown]): boolean {
  if (name === "integrity") return typeof value !== "string" || /^(?:sha\d+|md5)-/i.test(value);
  return (name === "dependencies" || name === "cascade") && typeof value !== "string";
}

function isMap(json: Json): boolean {
  const isTarget = (field: [string, unknown]): boolean =>
    !isManifestField(field) && (field[1] === null || typeof field[1] === "string");
  return (
    isRecord(json.imports) ||
    Object.keys(isRecord(json.integrity) ? json.integrity : {}).length > 0 ||
    fieldsIn(json.scopes).some(isTarget)
  );
}

function isManifest(json: Json): boolean {
  return [...fieldsIn(json.resources), ...fieldsIn(json.scopes)].some(isManifestField);
}

/** Throws unless the file is of exactly one kind: a wrong guess could refuse every local file. */
export function kindOf(json: unknown, file: string): Kind {
  const name = path.basename(file);
  const isForeign =
    !isRecord(json) || name === "package.json" || "devDependencies" in json || isRecord(json.policy);
  const kinds: Kind[] = isForeign ? [] : kindsOf(json, /^deno\.jsonc?$/.test(name));
  if (kinds.length === 1) return kinds[0] as Kind;
  const what =
    kinds.length > 1
      ? `has parts of both ${kinds.map((kind) => NAMES[kind]).join(" and ")}. Split it`
      : `is neither ${Object.values(NAMES).join(", nor ")}, nor an HTML page. Name one of those`;
  throw new Problem(`${file} ${what}. The policy is unchanged.`);
}

function kindsOf(json: Json, hasDenoName: boolean): Kind[] {
  const isConfig = hasDenoName || typeof json.importMap === "string";
  const fits: Record<Kind, boolean> = {
    lock: !isConfig && isLock(json) && !isWebpackLock(json),
    "webpack-lock": !isConfig && isWebpackLock(json),
    map: !isConfig && isMap(json),
    "deno-config": isConfig,
    manifest: isManifest(json),
  };
  return (Object.keys(fits) as Kind[]).filter((kind) => fits[kind]);
}
