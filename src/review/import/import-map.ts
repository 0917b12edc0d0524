import { pathToFileURL } from "node:url";
import { isRecord } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { hashesIn, strongestOf } from "../../common/sri.js";
import { addressOf, hasUserInfo, hrefOf, isRemote } from "../../common/url/address.js";
import { asUrlLike } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { relativeKey } from "../pin/local.js";
import type { Conversion } from "./conversion.js";
import { addPin } from "./deno-lock.js";

const LOADABLE = /^(?:https?|file|data|node|npm|jsr):/;
const NO_SCHEME =
  'has no scheme, which a browser takes from its page. Add "https:" before the "//", and import again';

/** How a map's entries are read, where Deno's differ from the standard's. */
export interface MapSource {
  file: string;
  /** The URL that its relative ones start from, if not the file's. */
  base?: string;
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
  const mapUrl = source.base ?? pathToFileURL(source.file).href;
  const lacksScheme = (text: string): boolean => /^\/[/\\][^/]/.test(text) && !isRemote(mapUrl);
  const entriesIn = (name: string, section: unknown): [string, unknown][] => {
    if (section === undefined || isRecord(section)) return Object.entries(section ?? {});
    throw new Problem(`"${name}" in ${source.file} must be an object. The policy is unchanged.`);
  };
  /** The same URL, for the policy's folder. */
  const rebase = (text: string): string => {
    const url =
      text.startsWith(".") || (text.startsWith("/") && isRemote(mapUrl))
        ? asUrlLike(text, mapUrl)
        : undefined;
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
      // A blocked name would stay in the policy, and keep the corrected one out.
      if (lacksScheme(written) || (typeof value === "string" && lacksScheme(value))) {
        conversion.note(
          `"${written}"`,
          `is left out: ${lacksScheme(written) ? "it" : "its target"} ${NO_SCHEME}.`,
        );
        continue;
      }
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
    else if (lacksScheme(scope)) conversion.note(`The scope "${scope}"`, `is left out: it ${NO_SCHEME}.`);
    else
      addEntries(
        scope.startsWith("/") && !isRemote(url) ? scope : relativeKey(url, policy.baseUrl),
        entriesIn(scope, map),
      );
  }
  for (const [written, integrity] of entriesIn("integrity", json.integrity)) {
    const url = asUrlLike(written, mapUrl) ?? "";
    const subject = `The hash of ${written}`;
    if (lacksScheme(written)) conversion.note(subject, `is left out: its URL ${NO_SCHEME}.`);
    else if (!isRemote(url))
      conversion.note(
        subject,
        "is left out: it is not of an http(s) URL. extmod policy pin --local pins local files.",
      );
    else convertIntegrity(conversion, addressOf(url), typeof integrity === "string" ? integrity : "", policy);
  }
}

/** As `fetch` does, it passes over an unknown algorithm, and lets the strongest one decide even if that is malformed. */
function convertIntegrity(conversion: Conversion, url: string, integrity: string, policy: Policy): void {
  const hashes = hashesIn(integrity);
  const { algorithm, digests } = strongestOf(hashes);
  const wellFormed = hashes.flatMap((hash) => (hash.digest ? `${hash.algorithm}-${hash.digest}` : []));
  if (algorithm === undefined)
    conversion.note(`The hash of ${url}`, "is left out: it is no sha256, sha384 or sha512 in base64.");
  else if (digests.length > 0) addPin(conversion, url, wellFormed.join(" "), policy);
  else {
    conversion.entries.push({ section: "resources", url, entry: { integrity: false } });
    conversion.note(
      url,
      `is blocked until it has a pin: its strongest hash, the ${algorithm}, is malformed, so no content matches it. Fix that hash, and import again.`,
    );
  }
}

function flawOfTarget(key: string, url: string | undefined): string | undefined {
  if (url === undefined) return 'its target is no URL, and does not start with "./"';
  if (!LOADABLE.test(url)) return "its target has a scheme that Node cannot load";
  if (hasUserInfo(url)) return "its target holds credentials, which belong in EXTMOD_AUTH_TOKENS";
  return key.endsWith("/") && !url.endsWith("/") ? 'it ends in "/", and its target does not' : undefined;
}
