import { hasSecret } from "../../common/url/secrets.js";

const SECRET =
  /key|pass|pwd|cred|auth|dsn|cookie|private|bearer|mnemonic|webhook|conn.*str|(?:database|db|postgres|pg|mysql|mongo|redis|amqp|smtp).*ur[il]|(?:^|_)(?:pat|sk|salt|otp)(?:_|$)/i;
/** An address can hold a password, and the rest often name an account. */
const DOUBTFUL =
  /ur[il]s?(?:_|$)|proxy|conn|cert|sign|seed|licen[sc]e|access|account|client|user|login|database|pepper|crypt|^(?:aws|azure|gcp|google|npm|ssh|vault|vcap|extmod)_|(?:^|_)(?:db|pin|pw|pem|sid|id)(?:_|$)/i;

/** By the name of an environment variable. */
export function looksSecret(name: string): boolean {
  return SECRET.test(name) || hasSecret(`?${name}=x`);
}

export function looksHarmless(name: string): boolean {
  return !looksSecret(name) && !DOUBTFUL.test(name);
}
