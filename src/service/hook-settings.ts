import { type PolicyDocument, SECTIONS } from "../policy/document.js";
import { usesIsolation } from "../policy/isolation/compartment.js";
import { folderUrl } from "../policy/policy.js";
import type { HookSettings } from "../protocol/gate-calls.js";
import type { Setup } from "../settings/setup.js";

const REMOTE_KEY = /^\s*https?:/i;

function someEntry(
  document: PolicyDocument,
  test: (key: string, section: (typeof SECTIONS)[number]) => boolean,
): boolean {
  return SECTIONS.some((section) => Object.keys(document.policy[section]).some((key) => test(key, section)));
}

/** A `file:` entry that allows everything is as good as none, and costs nothing. */
export function guardsLocalFiles(document: PolicyDocument): boolean {
  return someEntry(document, (key, section) => {
    if (REMOTE_KEY.test(key)) return false;
    const { deny = false, integrity = true, dependencies = true } = document.policy[section][key] ?? {};
    return deny || integrity !== true || dependencies !== true;
  });
}

export function hookSettings({ policy: { document, folder, extraScopes }, settings }: Setup): HookSettings {
  const { logLevel, logOutput, ignoreWarnings } = settings;
  return {
    logLevel,
    logOutput,
    ignoreWarnings,
    onerror: document.policy.onerror ?? "data",
    importMap: { imports: document.imports, importScopes: document.importScopes },
    baseUrl: folderUrl(folder),
    guardsLocal: guardsLocalFiles(document),
    isolates: usesIsolation(document),
    allowsRemote: extraScopes !== undefined || someEntry(document, (key) => REMOTE_KEY.test(key)),
  };
}
