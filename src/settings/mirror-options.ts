// Reads `--mirrors` and `EXTMOD_MIRRORS`. Most programs have neither, and never load this.

import { usageProblem } from "../common/messages/problem.js";
import { hrefOf } from "../common/url/address.js";
import { type Mirror, mirrorFlaws } from "../common/url/mirrors.js";

const FORMS =
  'FROM=TO pairs, as in https://esm.sh/=https://mirror.example.com/esm/, or a JSON object, as in {"https://esm.sh/": "https://mirror.example.com/esm/"}';

/** `origin` is the flag or the variable. The text may hold a password by mistake, so no message quotes it. */
export function parseMirrors(text: string, origin: string): Mirror[] {
  const mirrors = /^\s*\{/.test(text) ? fromJson(text, origin) : fromPairs(text, origin);
  const [flaw] = mirrorFlaws(mirrors);
  if (flaw) throw usageProblem(`Entry ${flaw.index + 1} of ${origin} cannot be used. ${flaw.message}`);
  return mirrors.map(([from, to]) => [hrefOf(from), hrefOf(to)] as Mirror);
}

function fromJson(text: string, origin: string): Mirror[] {
  try {
    const entries = Object.entries(JSON.parse(text));
    if (entries.every(([, to]) => typeof to === "string")) return entries as Mirror[];
  } catch {
    // The parser's message quotes the text.
  }
  throw usageProblem(`${origin} is not a JSON object of URLs in double quotes. It takes ${FORMS}.`);
}

function fromPairs(text: string, origin: string): Mirror[] {
  const pairs = text.replace(/\s*=\s*/g, "=").match(/[^\s,;]+/g) ?? [];
  return pairs.map((pair, index) => {
    const [, from, to] = /^(.+?)=(https?:.*)$/i.exec(pair) ?? /^(.+?)=(.+)$/.exec(pair) ?? [];
    if (from !== undefined && to !== undefined) return [from, to];
    throw usageProblem(`Entry ${index + 1} of ${origin} is not FROM=TO. It takes ${FORMS}.`);
  });
}
