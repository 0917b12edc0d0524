import { formatWithOptions } from "node:util";
import { printableLines } from "../../common/messages/printable.js";

/** As `console` formats them. An isolated module's hook for `inspect` is not called, and what is printed stays text. */
export function formatIsolatedValues(...values: unknown[]): string {
  return printableLines(formatWithOptions({ customInspect: false }, ...values));
}
