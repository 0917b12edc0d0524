// Names what widens the policy from outside its file, as the user gave it.

import { redactUrl } from "../common/messages/redact.js";
import { type Options, withEnvironment } from "./options.js";

/** A child gets `--allow-import` as a variable. This one holds the same value when that began as the flag. */
const FROM_FLAG = "EXTMOD_ALLOW_IMPORT_FROM_FLAG";

function isFromFlag(scopes: string[]): boolean {
  const value = String(scopes);
  const { EXTMOD_ALLOW_IMPORT, [FROM_FLAG]: passedOn } = process.env;
  return passedOn === value || String(withEnvironment({}, { EXTMOD_ALLOW_IMPORT }).allowImport) !== value;
}

/** One `NAME=VALUE` for each scope that the options add. */
export function overridesOf({ allowImport }: Options): string[] | undefined {
  if (!allowImport) return undefined;
  const name = isFromFlag(allowImport) ? "--allow-import" : "EXTMOD_ALLOW_IMPORT";
  return allowImport.map((scope) => `${name}=${redactUrl(scope)}`);
}

/** The variables that make a child process or a worker name its overrides as this process does. */
export function overridesEnvironment({ allowImport }: Options): Record<string, string> {
  return allowImport && isFromFlag(allowImport) ? { [FROM_FLAG]: String(allowImport) } : {};
}
