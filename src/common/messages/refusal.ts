import type { Denial, ExtmodErrorCode } from "../../errors.js";
import { printable } from "./printable.js";
import { redactText, redactUrl } from "./redact.js";

/** One check's "no". The gate turns it into a `Denial` once it knows how the module was reached. */
export interface Refusal extends Omit<Denial, "chain"> {
  refused: true;
  /** `url` with its secrets, for looking it up. It is never shown. */
  subject: string;
  /** The policy entry that decided. */
  rule?: string;
  /** The release that was refused. */
  sequence?: number;
}

type Details = Partial<Pick<Refusal, "rule" | "sequence" | "status" | "expected" | "found">>;

/** Every refusal is made here, so that none can carry a secret or a terminal escape. */
export function refuse(
  code: ExtmodErrorCode,
  url: string,
  reason: string,
  hint: string,
  details?: Details,
): Refusal {
  const shown = printable(redactUrl(url));
  const clean = (text: string): string => printable(redactText(text.replaceAll(url, () => shown)));
  return {
    refused: true,
    subject: url,
    code,
    url: shown,
    reason: clean(reason),
    hint: clean(hint),
    ...details,
  };
}

export function isRefusal(value: unknown): value is Refusal {
  return (value as Refusal | undefined)?.refused === true;
}

/** The value of `check`, or the refusal that it threw. */
export function catchRefusal<T>(check: () => T): T | Refusal {
  try {
    return check();
  } catch (error) {
    if (isRefusal(error)) return error;
    throw error;
  }
}

/** Hints get pasted into shells, and a server chooses the URLs in them. */
export function shellWord(text: string): string {
  const word = redactUrl(text);
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "%27")}'`;
}
