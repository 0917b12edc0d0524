import { writeAll } from "../files/write.js";
import { threadEvents } from "./events.js";
import { printableLines } from "./printable.js";

export const LOG_LEVELS = ["error", "warn", "info", "debug"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export interface LogSettings {
  logLevel: LogLevel;
  logOutput: "text" | "json";
  ignoreWarnings: boolean;
}

const REMEMBERED_WARNINGS = 1000;

/** Messages for people, on standard error. Writes are synchronous so that they work from any thread. */
export class Log {
  readonly #settings: LogSettings;
  readonly #warned = new Set<string>();

  constructor(settings: LogSettings) {
    this.#settings = settings;
  }

  /** Each line is a record for a program to read. */
  get isJson(): boolean {
    return this.#settings.logOutput === "json";
  }

  shows(level: LogLevel): boolean {
    if (level === "warn" && this.#settings.ignoreWarnings) return false;
    return LOG_LEVELS.indexOf(level) <= LOG_LEVELS.indexOf(this.#settings.logLevel);
  }

  write(level: LogLevel, message: string, fields?: object): void {
    // The app's own logger has its own level.
    threadEvents().add({ level, message, fields });
    if (!this.shows(level)) return;
    const line = this.isJson
      ? (require("./json-line.js") as typeof import("./json-line.js")).jsonLine(level, message, fields)
      : `extmod ${level}: ${printableLines(message)}`;
    try {
      writeAll(2, `${line}\n`);
    } catch {
      // A closed standard error must not stop the program.
    }
  }

  /** Says each distinct warning once. */
  warn(message: string, fields?: object): void {
    if (this.#warned.has(message)) return;
    if (this.#warned.size >= REMEMBERED_WARNINGS) this.#warned.clear();
    this.#warned.add(message);
    this.write("warn", message, fields);
  }
}
