// What the fetcher needs only once it has a connection.

export const onUndici = (): typeof import("./on-undici.js") => require("./on-undici.js");
export const lexer = (): typeof import("../compile/scan.js") => require("../compile/scan.js");

/** For the time that a handshake takes. */
export function loadMeanwhile(): void {
  setImmediate(() => {
    try {
      onUndici();
      lexer().scanModule("");
    } catch {
      // The request that needs them meets the same error, and reports it.
    }
  });
}
