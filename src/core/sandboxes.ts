// A module under `sandbox` never runs in the app's process, and `sandbox()` loads no other module.

import { printable, quoted } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import { folderOf, isRemote } from "../common/url/address.js";
import { decidedBy } from "./policy/baseline-refusals.js";
import { type Compartment, nameEntries } from "./policy/isolation/compartment.js";
import type { Target } from "./policy/specifiers.js";

/** `required` is a call of `sandbox()`. `allowed` is for a command that cannot know how the program loads a URL. */
export type SandboxUse = "required" | "allowed";

/** Throws a refusal unless a module is loaded in the way that its entries ask for. An import in a sandbox is `allowed`. */
export function requireRightProcess(
  url: string,
  compartment: Compartment | undefined,
  use: SandboxUse | undefined,
): void {
  if (compartment?.sandbox && use === undefined)
    throw refuseOutside(url, compartment, `Load it with sandbox(${quoted(redactUrl(url))}) from "extmod".`);
  if (!compartment?.sandbox && use === "required")
    throw refuse(
      "CAPABILITY_DENIED",
      url,
      `sandbox() was called for ${url}, and no entry with "sandbox" covers that.`,
      'Add "sandbox": true to its scope or resource in the policy, in the place of any "isolate".',
    );
}

/** No entry can put a built-in, a package or a local file in a sandbox. */
export function refuseNotRemote({ url }: Target): Refusal {
  const shown = url.slice(0, 200);
  const reason = `sandbox() was called for ${shown}, which is not a remote module.`;
  return refuse(
    "CAPABILITY_DENIED",
    shown,
    reason,
    'Give it an http(s) URL that an entry with "sandbox" covers.',
  );
}

export function refuseOutside(url: string, { entries }: Compartment, hint: string): Refusal {
  const demanding = entries.filter(({ entry }) => entry.sandbox);
  const reason = `${url} may run only in a sandbox, because of ${nameEntries(demanding)}.`;
  const refusal = refuse("CAPABILITY_DENIED", url, reason, hint, { rule: demanding[0]?.key });
  return decidedBy(demanding[0]?.layer, refusal, true);
}

/** A sandbox's process may read no file, so of all that is not remote it can load only a built-in. */
export function isLoadableInSandbox({ kind }: Target): boolean {
  return kind === "remote" || kind === "builtin";
}

export function requireLoadableInSandbox(importer: string, target: Target): void {
  if (isLoadableInSandbox(target)) return;
  const shown = target.url.slice(0, 200);
  throw refuse(
    "DEPENDENCY_DENIED",
    shown,
    `${importer} runs in a sandbox, and imports ${shown}. A sandbox can load no installed package and no local file.`,
    'Bundle that into the module, as "extmod publish --build" does, or give the module a function under "host".',
  );
}

/** The refusal of an import, with the fix that works in a sandbox. `target` is where the import would lead. */
export function refusalInSandbox(
  refusal: Refusal,
  importer: string,
  target: Target,
  use: SandboxUse,
): Refusal {
  if (
    use === "required" &&
    refusal.code === "NOT_ALLOWED" &&
    refusal.rule === undefined &&
    refusal.layer === undefined
  ) {
    const command = `extmod policy add-scope ${shellWord(folderOf(target.url))} --sandbox`;
    return {
      ...refusal,
      hint: printable(`${command} (for a signed release, add --signer NAME --releases --pin-by-release)`),
    };
  }
  const mayBeListed = use === "allowed" && refusal.code === "DEPENDENCY_DENIED" && isRemote(importer);
  const unloadable = mayBeListed && catchRefusal(() => requireLoadableInSandbox(importer, target));
  return isRefusal(unloadable) ? unloadable : refusal;
}
