import { formatWithOptions } from "node:util";
import { printableLines } from "../../common/messages/printable.js";

/** As `console` formats them. A guest's hook for `inspect` is not called, and what is printed stays text. */
export function formatGuestValues(...values: unknown[]): string {
  return printableLines(formatWithOptions({ customInspect: false }, ...values));
}
