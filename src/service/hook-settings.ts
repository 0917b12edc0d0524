import { type PolicyDocument, SECTIONS } from "../core/policy/document.js";
import { usesIsolation } from "../core/policy/isolation/compartment.js";
import { folderUrl } from "../core/policy/layer.js";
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

const hasLocalBundle = ({ policy }: PolicyDocument): boolean =>
  SECTIONS.some((section) =>
    Object.values(policy[section]).some(({ bundle }) => bundle !== undefined && !REMOTE_KEY.test(bundle)),
  );

export function hookSettings({ policy, settings }: Setup): HookSettings {
  const { document, folder, extraScopes, furtherLayers = [] } = policy;
  const { imports, importScopes } = document;
  const { logLevel, logOutput, ignoreWarnings } = settings;
  const documents = [document, ...furtherLayers.map((layer) => layer.document)];
  return {
    logLevel,
    logOutput,
    ignoreWarnings,
    onerror: document.policy.onerror ?? "data",
    importMap: { imports, importScopes },
    baseUrl: folderUrl(folder),
    guardsLocal: documents.some(guardsLocalFiles),
    isolates: documents.some(usesIsolation),
    signsImportMap: (imports ?? importScopes) !== undefined && documents.some(hasLocalBundle),
    allowsRemote: extraScopes !== undefined || someEntry(document, (key) => REMOTE_KEY.test(key)),
  };
}
