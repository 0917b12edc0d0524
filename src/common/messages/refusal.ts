import type { Denial, ExtmodErrorCode } from "../../errors.js";
import { printable } from "./printable.js";
import { redactText, redactUrl } from "./redact.js";

/** One check's "no". The gate turns it into a `Denial` once it knows how the module was reached. */
export interface Refusal extends Omit<Denial, "chain"> {
  refused: true;
  /** `url` with its secrets, for looking it up. It is never shown. */
  subject: string;
  /** The key of the policy entry that decided. */
  rule?: string;
  /** The name of the policy layer that decided. Unset for the project's own policy, and where no policy did. */
  layer?: string;
  /** The sequence number of the release that was refused. */
  sequence?: number;
  /** The hashes of the content that was refused, for the audit log. */
  content?: { integrity: string; sha256?: string; sha512?: string };
  /** What other layers hold against the same import. */
  others?: Refusal[];
  /** The graph has passed a limit and may have no end, so nothing more is to be fetched or checked. */
  endsWalk?: true;
  /** It refuses only that a client module runs on the server. A browser may still get it. */
  isOnlyForSsr?: true;
}

type Details = Partial<Pick<Refusal, "rule" | "layer" | "sequence" | "status" | "expected" | "found">>;

/** A remote module chooses its specifiers, and must not be able to flood a terminal or the audit log. */
const LONGEST_SHOWN_URL = 4096;
const LONGEST_SENTENCE = 4 * LONGEST_SHOWN_URL;

function shortened(text: string, longest: number): string {
  return text.length > longest ? `${text.slice(0, longest)}… (${text.length} characters)` : text;
}

/** Every refusal is made here, so that none can carry a secret, a terminal escape or endless text. */
export function refuse(
  code: ExtmodErrorCode,
  url: string,
  reason: string,
  hint: string,
  details?: Details,
): Refusal {
  const shown = printable(redactUrl(shortened(url, LONGEST_SHOWN_URL)));
  const clean = (text: string): string => {
    const withShownUrl = text.replaceAll(url, () => shown);
    return printable(redactText(shortened(withShownUrl, LONGEST_SENTENCE)));
  };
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
