import { existsSync } from "node:fs";
import { Log } from "../common/messages/log.js";
import { shortPath } from "../common/relative-paths.js";
import { TOKEN_VARIABLES } from "../fetcher/tokens.js";
import { loadEnvFiles } from "../settings/env-file.js";
import { takeFlags } from "../settings/node-flags.js";
import type { Setup } from "../settings/setup.js";
import { isReadable } from "./granted-paths.js";

/** The supervisor ships the audit records, and the options of a transport often hold a password. */
const SECRET_VARIABLES = [
  ...TOKEN_VARIABLES,
  "EXTMOD_KEY",
  "EXTMOD_KEY_PASSPHRASE",
  "EXTMOD_AUDIT_TRANSPORT",
  "EXTMOD_AUDIT_TRANSPORT_OPTIONS",
];
/** Package managers and other tools have their own, such as `npm_config_https_proxy`. */
const PROXY_VARIABLE = /(?:^|_)(?:https?|all|ftp|socks|config|yarn)[-_]?proxy$/i;

function isSecret(name: string, value = ""): boolean {
  return SECRET_VARIABLES.includes(name.toUpperCase()) || (PROXY_VARIABLE.test(name) && value.includes("@"));
}

/** The environment without its secrets, nor any variable that quotes one, as `npm_lifecycle_script` may. */
export function withoutSecrets(environment: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const variables = Object.entries(environment).map(([name, value = ""]) => [name, value] as const);
  // Each of these has its host in it, so it is in no other variable by chance.
  const quotable = variables
    .filter(([name, value]) => isSecret(name, value))
    .flatMap(([, value]) => value.split(";").map((part) => part.trim()))
    .filter((part) => /.@./.test(part));
  const quotesSecret = (value: string): boolean =>
    /EXTMOD_KEY(?:_PASSPHRASE)?=|audit.?transport.?options/i.test(value) ||
    quotable.some((secret) => value.includes(secret));
  return Object.fromEntries(
    variables.filter(([name, value]) => !isSecret(name, value) && !quotesSecret(value)),
  );
}

/** The supervisor makes the requests, so it reads the env files in the program's place. Gives Node's other flags. */
export function takeEnvFiles(nodeFlags: string[], setup: Setup): string[] {
  const { taken, others } = takeFlags(nodeFlags, /^--env[-_]file(?:[-_]if[-_]exists)?$/);
  const files = taken
    .filter(([flag, file]) => !flag.endsWith("exists") || existsSync(file))
    .map(([, file]) => file);
  for (const { file, variables } of loadEnvFiles(files)) {
    const [name] = Object.entries(variables).find((variable) => isSecret(...variable)) ?? [];
    if (name === undefined || !isReadable(setup, file)) continue;
    new Log(setup.settings).warn(
      `${shortPath(file)} holds ${name}, and "permissions" lets the program read that file. Move it out of what "read" grants.`,
    );
  }
  return others;
}
