import { pathToFileURL } from "node:url";
import { isRecord } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { addressOf, hasUserInfo, hrefOf, isRemote } from "../../common/url/address.js";
import { asUrlLike } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { integrityFlaw } from "../../policy/integrity-flaw.js";
import { relativeKey } from "../pin/local.js";
import type { Conversion } from "./conversion.js";
import { addPin } from "./deno-lock.js";

const LOADABLE = /^(?:https?|file|data|node|npm|jsr):/;

/** How a map's entries are read, where Deno's differ from the standard's. */
export interface MapSource {
  file: string;
  /** The folder of the workspace member that its `imports` are for. */
  scope?: string;
  /** In a deno.json, the entry of a package covers the paths inside it too. */
  coversSubpaths?: boolean;
}

/** Converts an import map. What the standard ignores is left out, and what it turns into null is null. */
export function convertImportMap(
  conversion: Conversion,
  json: Record<string, unknown>,
  source: MapSource,
  policy: Policy,
): void {
  const mapUrl = pathToFileURL(source.file).href;
  const entriesIn = (name: string, section: unknown): [string, unknown][] => {
    if (section === undefined || isRecord(section)) return Object.entries(section ?? {});
    throw new Problem(`"${name}" in ${source.file} must be an object. The policy is unchanged.`);
  };
  /** The same URL, for the policy's folder. */
  const rebase = (text: string): string => {
    const url = text.startsWith(".") ? asUrlLike(text, mapUrl) : undefined;
    return url === undefined ? text : relativeKey(url, policy.baseUrl);
  };

  function targetOf(key: string, written: unknown): string | null {
    if (written === null) return null;
    const url = typeof written === "string" ? asUrlLike(written, mapUrl) : undefined;
    const flaw = flawOfTarget(key, url);
    if (flaw) conversion.note(`"${key}"`, `is blocked: ${flaw}.`);
    return flaw ? null : isRemote(url as string) ? (url as string) : rebase(written as string);
  }

  function addEntries(scope: string | undefined, entries: [string, unknown][]): void {
    for (const [written, value] of entries.filter(([key]) => key !== "")) {
      const [key, target] = [rebase(written), targetOf(written, value)];
      conversion.names.push({ scope, key, target });
      const isPackage = source.coversSubpaths && /^(?:npm|jsr):.*[^/]$/.test(target ?? "");
      if (isPackage && !entries.some(([other]) => other === `${written}/`))
        conversion.names.push({ scope, key: `${key}/`, target: `${target}/` });
    }
  }

  addEntries(source.scope && relativeKey(source.scope, policy.baseUrl), entriesIn("imports", json.imports));
  for (const [scope, map] of entriesIn("scopes", json.scopes)) {
    const url = hrefOf(scope, mapUrl);
    if (url === undefined) conversion.note(`The scope "${scope}"`, "is left out: it is no URL.");
    else addEntries(scope.startsWith("/") ? scope : relativeKey(url, policy.baseUrl), entriesIn(scope, map));
  }
  for (const [written, hashes] of entriesIn("integrity", json.integrity)) {
    const url = asUrlLike(written, mapUrl) ?? "";
    const strong = (typeof hashes === "string" ? hashes : "")
      .split(/\s+/)
      .filter((hash) => hash && !integrityFlaw(hash));
    if (!isRemote(url))
      conversion.note(
        `The hash of ${written}`,
        "is left out: it is not of an http(s) URL. extmod policy pin --local pins local files.",
      );
    else if (strong.length === 0)
      conversion.note(`The hash of ${written}`, "is left out: it is no sha256, sha384 or sha512 in base64.");
    else addPin(conversion, addressOf(url), strong.join(" "), policy);
  }
}

function flawOfTarget(key: string, url: string | undefined): string | undefined {
  if (url === undefined) return 'its target is no URL, and does not start with "./"';
  if (!LOADABLE.test(url)) return "its target has a scheme that Node cannot load";
  if (hasUserInfo(url)) return "its target holds credentials, which belong in EXTMOD_AUTH_TOKENS";
  return key.endsWith("/") && !url.endsWith("/") ? 'it ends in "/", and its target does not' : undefined;
}
