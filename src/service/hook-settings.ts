import { type PolicyDocument, SECTIONS } from "../core/policy/document.js";
import { usesIsolation } from "../core/policy/isolation/compartment.js";
import { folderUrl } from "../core/policy/layer.js";
import { allSources, enforcedSources, type PolicySource } from "../core/policy/source.js";
import type { HookSettings } from "../protocol/gate-calls.js";
import { policyMayChange, type Setup } from "../settings/setup.js";

const REMOTE_KEY = /^\s*https?:/i;
const WASM_KEY = /\.wasm\b/i;

function someEntry(
  document: PolicyDocument,
  test: (key: string, section: (typeof SECTIONS)[number]) => boolean,
): boolean {
  return SECTIONS.some((section) => Object.keys(document.policy[section]).some((key) => test(key, section)));
}

/** A `file:` entry that allows everything is as good as none, and costs nothing. */
function guardsLocalFiles(document: PolicyDocument): boolean {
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

/** Whether a rule of the project or of a baseline restricts local files. */
export function restrictsLocalFiles(policy: PolicySource): boolean {
  return allSources(policy).some(({ document }) => guardsLocalFiles(document));
}

/** Code may save `fetch`, or start a request, before the module that names the file has loaded. */
export function hasWasmResource({ policy }: PolicyDocument): boolean {
  return Object.keys(policy.resources).some((key) => WASM_KEY.test(key));
}

export function hookSettings(setup: Setup): HookSettings {
  const { policy, settings } = setup;
  const { document, folder, extraScopes } = policy;
  const { imports, importScopes } = document;
  const { logLevel, logOutput, ignoreWarnings } = settings;
  const documents = enforcedSources(policy).map((layer) => layer.document);
  return {
    logLevel,
    logOutput,
    ignoreWarnings,
    onerror: document.policy.onerror ?? "data",
    importMap: { imports, importScopes },
    baseUrl: folderUrl(folder),
    guardsLocal: restrictsLocalFiles(policy),
    isolates: documents.some(usesIsolation),
    namesWasm: hasWasmResource(document),
    signsImportMap: (imports ?? importScopes) !== undefined && documents.some(hasLocalBundle),
    policyMayChange: policyMayChange(setup),
    allowsRemote:
      settings.watchesPolicy ||
      extraScopes !== undefined ||
      someEntry(document, (key) => REMOTE_KEY.test(key)),
  };
}
