import { format } from "node:util";
import { LONGEST_PRINTED, PRINTERS } from "../messages.js";
import type { AskApp } from "./surroundings.js";

/** A loop that prints must not fill the memory with lines that the app would drop. */
const MOST_UNSENT = 1000;

/** Has the app print what this process would. Gives a function whose promise settles when all has been printed. */
export function redirectOutput(ask: AskApp): () => Promise<unknown> | undefined {
  let unsent = 0;
  let last: Promise<unknown> | undefined;
  const print = (printer: (typeof PRINTERS)[number], text: string): void => {
    if (unsent >= MOST_UNSENT) return;
    unsent++;
    const done = (): number => unsent--;
    last = ask("print", [printer, text.slice(0, LONGEST_PRINTED)]).then(done, done);
  };
  const printers = PRINTERS.map(
    (name) => [name, (...values: unknown[]) => print(name, format(...values))] as const,
  );
  const trace = (...values: unknown[]): void => print("error", `Trace: ${format(...values)}`);
  Object.assign(globalThis, {
    console: { ...Object.fromEntries(printers), trace },
  });
  // Node would wait a tick, by when the call may be over.
  process.emitWarning = (warning: string | Error, kind?: unknown) => {
    if (kind === "ExtmodWarning") print("warn", String(warning));
  };
  return () => (unsent > 0 ? last : undefined);
}
