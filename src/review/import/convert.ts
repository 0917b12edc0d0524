import { pathToFileURL } from "node:url";
import { type ParseError, parse } from "jsonc-parser";
import { decodeText, readUserFile } from "../../common/files/text-file.js";
import { checkDepth, isRecord } from "../../common/json/json.js";
import { Problem } from "../../common/messages/problem.js";
import { isRemote, splitUrl } from "../../common/url/address.js";
import { isPin, type PolicyDocument, type PolicyEntry } from "../../policy/document.js";
import { keyFinder } from "../../policy/edit.js";
import { Policy, type PolicySource } from "../../policy/policy.js";
import { lockLimitsOf, readLockFile } from "../../verify/lock-file.js";
import { relativeKey } from "../pin/local.js";
import type { Conversion } from "./conversion.js";
import { convertManifest } from "./node-manifest.js";

export function convertFile(file: string, policy: Policy): Conversion {
  const { text } = decodeText(readUserFile(file, "the file to import", policy.limit("lockBytes")), file);
  checkDepth(text, file, policy.limit("jsonDepth"));
  const errors: ParseError[] = [];
  const json: unknown = parse(text, errors, { allowTrailingComma: true });
  if (errors[0])
    throw new Problem(
      `${file} is not valid JSON on line ${text.slice(0, errors[0].offset).split("\n").length}. Mend it, and import it again.`,
    );
  if (isRecord(json) && ("resources" in json || "scopes" in json))
    return convertManifest(json, pathToFileURL(file).href, policy.baseUrl);
  if (isRecord(json) && "version" in json && !("name" in json) && !("policy" in json))
    return convertLock(file, policy);
  throw new Problem(
    `${file} is neither a deno.lock nor a manifest of Node's --experimental-policy. Name one of those.`,
  );
}

function convertLock(file: string, policy: Policy): Conversion {
  const { json, redirects, remote } = readLockFile(file, lockLimitsOf(policy));
  const conversion: Conversion = { entries: [], notes: [] };
  let opened = 0;
  for (const [url, redirect] of redirects)
    conversion.entries.push({ section: "resources", url, entry: { redirect } });
  for (const [url, hex] of remote) {
    if (!isRemote(url)) {
      conversion.notes.push(`${url} is left out: it is not an http(s) URL.`);
      continue;
    }
    const entry: PolicyEntry = { integrity: `sha256-${Buffer.from(hex, "hex").toString("base64")}` };
    if (policy.ruleFor(url)?.dependencies === undefined) {
      if (policy.resourceAt(url))
        conversion.notes.push(`${url} may still import nothing. If it must, run: extmod policy pin ${url}`);
      else entry.dependencies = true;
      opened += Number(entry.dependencies === true);
    }
    conversion.entries.push({ section: "resources", url, entry });
  }
  if (opened > 0) {
    conversion.notes.push(
      `A lock file does not say what a module imports, so ${opened} of the new entries have "dependencies": true, which allows built-ins and packages. Narrow them with: extmod policy pin ENTRY`,
    );
  }
  const packages = { ...json, ...(isRecord(json.packages) ? json.packages : {}) };
  for (const kind of ["npm", "jsr"]) {
    const names = isRecord(packages[kind]) ? Object.keys(packages[kind]) : [];
    if (names.length > 0)
      conversion.notes.push(
        `These ${kind} packages are left out, because your package manager installs and locks them: ${names.join(", ")}`,
      );
  }
  for (const key of Object.keys(json).filter(
    (name) => !["version", "redirects", "remote", "npm", "jsr", "packages"].includes(name),
  )) {
    conversion.notes.push(`"${key}" is left out: it does not concern URL imports.`);
  }
  return conversion;
}

/** Adds what does not contradict the policy, and notes the rest. Returns how many entries it added. */
export function mergeConversion(
  { entries, onerror, notes }: Conversion,
  document: PolicyDocument,
  source: PolicySource,
): number {
  const policy = new Policy({ ...source, document: structuredClone(document) });
  const find = {
    scopes: keyFinder(document, "scopes", policy.baseUrl),
    resources: keyFinder(document, "resources", policy.baseUrl),
  };
  let added = 0;
  for (const { section, url, entry } of entries) {
    const key = find[section](url);
    const existing = key === undefined ? undefined : document.policy[section][key];
    const rule = policy.ruleFor(url);
    const addsPin = section === "resources" && !isPin(existing) && isPin(entry);
    if (rule?.deny || splitUrl(url)[0].includes("@")) {
      notes.push(`${url} is left out: ${rule?.deny ? "the policy denies it" : "it holds credentials"}.`);
    } else if (existing && !addsPin) {
      const differs = Object.entries(entry).some(
        ([field, value]) => JSON.stringify(existing[field as keyof PolicyEntry]) !== JSON.stringify(value),
      );
      if (differs)
        notes.push(`${url} keeps the entry that the policy has for it, which differs from the imported one.`);
    } else {
      if (
        rule?.dependencies !== undefined &&
        rule.dependencies !== true &&
        entry.dependencies &&
        !existing?.dependencies
      ) {
        notes.push(`${url} now has its own "dependencies", in place of those of its scope.`);
      }
      const { integrity: _, ...kept } = existing ?? {};
      document.policy[section][key ?? (url === "file:///" ? "file:" : relativeKey(url, policy.baseUrl))] = {
        ...entry,
        ...kept,
      };
      added++;
    }
  }
  if (onerror) document.policy.onerror ??= onerror;
  return added;
}
