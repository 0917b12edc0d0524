/**
 * Node prints a fatal error's message, and then its enumerable fields, which for a denial say it all
 * again. They are hidden only as the process exits, so that the program's own handlers still get them.
 */
export function printUncaughtDenialsOnce(): void {
  process.on("uncaughtExceptionMonitor", (error) => {
    const isFatal =
      process.listenerCount("uncaughtException") === 0 && !process.hasUncaughtExceptionCaptureCallback();
    if (!isFatal || error?.name !== "ExtmodError") return;
    process.once("exit", () => {
      for (const field of Object.keys(error)) Reflect.defineProperty(error, field, { enumerable: false });
    });
  });
}
