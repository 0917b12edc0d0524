const SECRET_NAME =
  /token|secret|signature|passw|credential|authoriz|session|jwt|hmac|(?:api|access|private|auth)[-_]?key|(?:^|[-_.])(?:sig|key|auth|pass|pwd|sas|hdnts)$/i;
/** These also name a language or a mode, so only a long value counts. */
const SECRET_IF_LONG = /^(?:code|policy)$/i;
const LONG_VALUE = 9;
const PARAMETER = /([?&;#])([^=&;#?\s]+)=([^&#\s]*)/g;
const USER_INFO = /^(\s*[a-z][a-z\d+.-]*:[/\\]+)[^/\\?#]*@/i;
const URL_IN_TEXT = /\bhttps?:\/\/[^\s"]*[^\s"',.)]/gi;

const MAY_HOLD_SECRET = /[@=]/;

export const REDACTED = "REDACTED";

function isSecretName(name: string): boolean {
  return SECRET_NAME.test(
    name.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
  );
}

/** The URL without its credentials and secret query values. */
export function redactUrl(url: string): string {
  if (!MAY_HOLD_SECRET.test(url)) return url;
  const bare = url.includes("@") ? url.replace(USER_INFO, `$1${REDACTED}@`) : url;
  if (!bare.includes("=")) return bare;
  return bare.replace(PARAMETER, (whole, lead: string, name: string, value: string) =>
    // The value of a harmless parameter can hold further ones, as in `?next=/a?token=…`.
    isSecretName(name) || (SECRET_IF_LONG.test(name) && value.length >= LONG_VALUE)
      ? `${lead}${name}=${REDACTED}`
      : `${whole.slice(0, whole.length - value.length)}${redactNested(value)}`,
  );
}

function redactNested(value: string): string {
  const names = value.matchAll(/(?:[?;]|%3f|%26)([\w.-]{1,64})(?:=|%3d)/gi);
  for (const match of names) {
    if (isSecretName(match[1] as string)) return value.slice(0, match.index + match[0].length) + REDACTED;
  }
  return value;
}

export function redactText(text: string): string {
  return text.replace(URL_IN_TEXT, redactUrl);
}

export function hasSecret(url: string): boolean {
  return redactUrl(url) !== url;
}
