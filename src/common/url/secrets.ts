// Which query values count as secret. Lock keys, presigned hops in the store and the subjects of signed
// pins are spelled by this, so it is part of those formats. Add what is only for display to redact.ts.

const SECRET_NAME =
  /token|secret|signature|passw|credential|authoriz|session|jwt|hmac|(?:api|access|private|auth)[-_]?key|(?:^|[-_.])(?:sig|key|auth|pass|pwd|sas|hdnts)$/i;
/** These also name a language or a mode, so only a long value counts. */
const SECRET_IF_LONG = /^(?:code|policy)$/i;
const LONG_VALUE = 9;
const PARAMETER = /([?&;#])([^=&;#?\s]+)=([^&#\s]*)/g;

export const REDACTED = "REDACTED";

export function maskSecrets(url: string): string {
  if (!url.includes("=")) return url;
  return url.replace(PARAMETER, (whole, lead: string, name: string, value: string) =>
    // The value of a harmless parameter can hold further ones, as in `?next=/a?token=…`.
    isSecretName(name) || (SECRET_IF_LONG.test(name) && value.length >= LONG_VALUE)
      ? `${lead}${name}=${REDACTED}`
      : `${whole.slice(0, whole.length - value.length)}${maskNested(value)}`,
  );
}

export function hasSecret(url: string): boolean {
  return maskSecrets(url) !== url;
}

function isSecretName(name: string): boolean {
  return SECRET_NAME.test(
    name.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
  );
}

function maskNested(value: string): string {
  const names = value.matchAll(/(?:[?;]|%3f|%26)([\w.-]{1,64})(?:=|%3d)/gi);
  for (const match of names) {
    if (isSecretName(match[1] as string)) return value.slice(0, match.index + match[0].length) + REDACTED;
  }
  return value;
}

/** Whether `maskSecrets` has taken something out of it, so that it cannot be requested. */
export function isMasked(url: string): boolean {
  return url.includes(`=${REDACTED}`);
}
