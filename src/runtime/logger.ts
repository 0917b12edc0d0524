/** What `logTo()` needs of a logger. A pino logger has all of it. */
export type Logger = Record<
  "debug" | "info" | "warn" | "error",
  (fields: object, message: string) => unknown
>;
