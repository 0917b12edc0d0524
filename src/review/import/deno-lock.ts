import { isRecord } from "../../common/json/json.js";
import { addressOf, isRemote } from "../../common/url/address.js";
import { isMasked } from "../../common/url/secrets.js";
import type { PolicyEntry } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { asksAsDeno } from "../../core/policy/user-agent.js";
import { lockEntriesOf, lockedRedirects } from "../../store/lock-file.js";
import type { Conversion } from "./conversion.js";
import { isFlatLock } from "./kinds.js";

/** Adds the pin that another tool's hash stands for. */
export function addPin(
  conversion: Conversion,
  url: string,
  integrity: string,
  policy: Policy,
  fields: PolicyEntry = {},
): void {
  const entry: PolicyEntry = { integrity, ...fields };
  if (entry.format !== "data" && policy.ruleFor(url)?.dependencies === undefined) {
    if (policy.resourceAt(url))
      conversion.note(url, "may still import nothing. If it must, run extmod policy pin on it.");
    else entry.dependencies = true;
  }
  if (entry.dependencies)
    conversion.note(
      url,
      'has "dependencies": true, which allows built-ins and packages, since a hash does not say what a module imports. To narrow that, run extmod policy pin on your entry file.',
    );
  if (new URL(url).hostname === "esm.sh" && !/[?&]target=|\.m?js$/.test(url) && !asksAsDeno(policy))
    conversion.note(
      url,
      'is built by User-Agent, so this hash may be of the build for Deno or a browser. For Deno\'s, set "network": { "userAgent": "Deno/VERSION" }. For Node\'s, run extmod policy update.',
    );
  conversion.entries.push({ section: "resources", url, entry });
}

export function convertLock(
  conversion: Conversion,
  written: Record<string, unknown>,
  file: string,
  policy: Policy,
): void {
  const json = isFlatLock(written) ? { version: "2", remote: written } : written;
  const locked = lockEntriesOf(json, file);
  const redirects = lockedRedirects(locked);
  for (const [url, redirect] of locked.redirects) {
    if (isMasked(url) || isMasked(redirect))
      conversion.note(url, "is left out: the lock file lacks a secret in its query.");
    else if (redirects.has(url))
      conversion.entries.push({ section: "resources", url: addressOf(url), entry: { redirect } });
    else conversion.note(url, "is left out: it redirects to a URL that has no hash, as types do.");
  }
  for (const [url, hex] of locked.remote) {
    if (!isRemote(url)) conversion.note(url, "is left out: it is not an http(s) URL.");
    else if (isMasked(url)) conversion.note(url, "is left out: the lock file lacks a secret in its query.");
    else if (!redirects.has(url))
      addPin(conversion, addressOf(url), `sha256-${Buffer.from(hex, "hex").toString("base64")}`, policy);
  }

  const sections: Record<string, unknown> = { ...json, ...(isRecord(json.packages) ? json.packages : {}) };
  for (const registry of ["npm", "jsr"]) {
    // Version 2 has them one level down.
    const section = sections[registry];
    const packages = isRecord(section) && isRecord(section.packages) ? section.packages : section;
    for (const name of isRecord(packages) ? Object.keys(packages) : [])
      conversion.note(name, `is left out: your package manager installs and locks ${registry} packages.`);
  }
  for (const key of Object.keys(json)) {
    if (!["version", "redirects", "remote", "npm", "jsr", "packages"].includes(key))
      conversion.note(`"${key}"`, "is left out: it does not concern URL imports.");
  }
}
