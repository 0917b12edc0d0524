import { maskSecrets, REDACTED } from "../url/secrets.js";

const USER_INFO = /^(\s*[a-z][a-z\d+.-]*:[/\\]+)[^/\\?#]*@/i;
const MAY_HOLD_SECRET = /[@=]/;
const URL_IN_TEXT = /\bhttps?:\/\/[^\s"]*[^\s"',.)]/gi;

/** The URL for people to read, without its credentials and secret query values. No verdict may rest on it. */
export function redactUrl(url: string): string {
  return MAY_HOLD_SECRET.test(url) ? maskSecrets(url.replace(USER_INFO, `$1${REDACTED}@`)) : url;
}

export function redactText(text: string): string {
  return text.replace(URL_IN_TEXT, redactUrl);
}
