import { shortPath } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { TOKEN_VARIABLES } from "../fetcher/tokens.js";
import type { EnvFile } from "../settings/env-file.js";
import type { Setup } from "../settings/setup.js";
import { isReadable } from "./grants.js";

const SECRET_VARIABLES = [...TOKEN_VARIABLES, "EXTMOD_KEY_PASSPHRASE"];
/** Package managers and other tools have their own, such as `npm_config_https_proxy`. */
const PROXY_VARIABLE = /(?:^|_)(?:https?|all|ftp|socks|config|yarn)[-_]?proxy$/i;

export function isSecret(name: string, value = ""): boolean {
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
    value.includes("EXTMOD_KEY_PASSPHRASE=") || quotable.some((secret) => value.includes(secret));
  return Object.fromEntries(
    variables.filter(([name, value]) => !isSecret(name, value) && !quotesSecret(value)),
  );
}

/** Keeping a secret out of the environment is no use while the program can read the file that it came from. */
export function warnOfReadableSecrets(files: EnvFile[], setup: Setup, log: Log): void {
  for (const { file, variables } of files) {
    const [name] = Object.entries(variables).find((variable) => isSecret(...variable)) ?? [];
    if (name !== undefined && isReadable(setup, file))
      log.warn(
        `${shortPath(file)} holds ${name}, and "permissions" lets the program read that file. Move it out of what "read" grants.`,
      );
  }
}
