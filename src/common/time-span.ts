import ms, { type StringValue } from "ms";
import { usageProblem } from "./messages/problem.js";

/** The milliseconds in a span such as `2h` or `30d`. Undefined when the text is no span. `origin` names the flag. */
export function parseSpan(written: string, origin: string): number | undefined {
  const text = written.trim();
  if (/\dM$/.test(text))
    throw usageProblem(
      `${origin} ${text} could mean minutes or months. Write minutes as 6min, and months in days, as 180d.`,
    );
  return /^\d+(?:\.\d+)? ?[a-z]+$/i.test(text) ? ms(text as StringValue) : undefined;
}

export function requireSpan(text: string, origin: string): number {
  const span = parseSpan(text, origin);
  if (!span) throw usageProblem(`${origin} takes a span such as 12h or 90d, not "${text}".`);
  return span;
}
