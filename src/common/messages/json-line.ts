import pino from "pino";
import { printable } from "./printable.js";

let line = "";

/** pino only makes the line. `Log` chooses the levels, and writes synchronously from any thread. */
const logger = pino(
  {
    level: "debug",
    base: { name: "extmod" },
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  },
  {
    write(text) {
      line = text;
    },
  },
);

/** One message of `--log-output json`. JSON alone leaves some control characters in place, so those are escaped. */
export function jsonLine(level: pino.Level, message: string, fields?: object): string {
  logger[level]({ msg: message, ...fields });
  return printable(line.trimEnd());
}
