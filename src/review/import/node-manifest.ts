import { isRecord } from "../../common/json/json.js";
import { hrefOf, isRelative } from "../../common/url/address.js";
import { type DependencyMap, type PolicyEntry, SECTIONS, type Section } from "../../core/policy/document.js";
import { entryUrl } from "../../core/policy/keys.js";
import { integrityFlaw } from "../../policy/integrity-flaw.js";
import { relativeKey } from "../pin/local.js";
import type { Conversion } from "./conversion.js";

/** Converts a manifest of Node's `--experimental-policy`. What has no equal here becomes a refusal, with a note. */
export function convertManifest(
  conversion: Conversion,
  manifest: Record<string, unknown>,
  manifestUrl: string,
  baseUrl: string,
): void {
  const { entries } = conversion;
  const rebase = (specifier: string): string =>
    isRelative(specifier) ? relativeKey(new URL(specifier, manifestUrl).href, baseUrl) : specifier;

  function convertDependencies(value: unknown, key: string, url: string): PolicyEntry["dependencies"] {
    if (!isRecord(value)) return value === true;
    const map: DependencyMap = {};
    for (const [specifier, written] of Object.entries(value)) {
      const target =
        written === true && isRecord(manifest.dependencies)
          ? (manifest.dependencies[specifier] ?? true)
          : written;
      const carries = target === true || target === null || (typeof target === "string" && target !== "");
      if (!carries)
        conversion.note(
          `"${specifier}" in ${key}`,
          "is refused now: extmod has no conditional dependencies.",
        );
      // Node read a relative key against the manifest, and extmod reads it against the importer.
      const absolute = isRelative(specifier) ? hrefOf(specifier, manifestUrl) : undefined;
      const name =
        absolute === undefined || url.endsWith("/")
          ? (absolute ?? specifier)
          : relativeKey(absolute, new URL(".", url).href);
      map[name] = typeof target === "string" && carries ? rebase(target) : target === true;
    }
    return map;
  }

  function convertEntry(
    section: Section,
    key: string,
    url: string,
    { integrity, dependencies, cascade }: Record<string, unknown>,
  ): PolicyEntry {
    const entry: PolicyEntry = {};
    const flaw =
      typeof integrity !== "string"
        ? undefined
        : section === "scopes"
          ? "A scope cannot hold a hash."
          : integrityFlaw(integrity);
    if (flaw) conversion.note(`The "integrity" of ${key}`, `is left out, and it needs a new pin: ${flaw}`);
    // Without "cascade", Node refused whatever an entry did not set.
    if (integrity !== undefined || !cascade)
      entry.integrity = typeof integrity === "string" && !flaw ? integrity : integrity === true;
    if (dependencies !== undefined || !cascade)
      entry.dependencies = convertDependencies(dependencies, key, url);
    if (cascade && isRecord(dependencies))
      conversion.note(`"cascade" in ${key}`, "is left out: it may import only what its own map lists.");
    return entry;
  }

  for (const section of SECTIONS) {
    for (const [key, value] of Object.entries(isRecord(manifest[section]) ? manifest[section] : {})) {
      const url = entryUrl(key === "" && section === "scopes" ? "file:" : key, manifestUrl);
      if (url === undefined || !isRecord(value)) {
        conversion.note(
          `"${key}"`,
          "is left out: an entry is for a path, a file: URL or a whole http(s) URL.",
        );
        continue;
      }
      if (key === "")
        conversion.note(
          'The scope ""',
          "covers local files only now. Each remote origin needs a scope of its own.",
        );
      if (!entries.some((other) => other.section === section && other.url === url))
        entries.push({ section, url, entry: convertEntry(section, key, url, value) });
    }
  }
  const everyFile = entries.find(({ section, url }) => section === "scopes" && url === "file:///");
  if (everyFile) everyFile.entry = { integrity: false, dependencies: false, ...everyFile.entry };
  else {
    entries.push({ section: "scopes", url: "file:///", entry: { integrity: false, dependencies: false } });
    conversion.note('A "file:" scope', "refuses every file that the manifest does not list, as Node did.");
  }

  if (manifest.onerror === "throw" || manifest.onerror === "exit") conversion.onerror = manifest.onerror;
  else if (manifest.onerror !== undefined)
    conversion.note(
      `"onerror": ${JSON.stringify(manifest.onerror)}`,
      "is left out: extmod never runs what fails a check.",
    );
  for (const key of Object.keys(manifest).filter(
    (name) => !["scopes", "resources", "onerror", "dependencies"].includes(name),
  ))
    conversion.note(`"${key}"`, "is left out: extmod has no such setting.");
}
