const ADDED_ENDING = /(?:\/index)?\.(?:tsx?|jsx?|json)$/;
const TYPESCRIPT_ENDING = /\.([cm]?)tsx?$/;

/**
 * Hooks such as tsx try `./a.ts` and `./a/index.js` before the `./a.js` or `./a` that is written. A URL
 * has no such search, so each guess is answered as a missing file would be, with no request.
 */
export function refuseGuess(
  specifier: string,
  isLinking: boolean,
  writtenInImporter: () => (string | undefined)[],
): void {
  if (!ADDED_ENDING.test(specifier) && !TYPESCRIPT_ENDING.test(specifier)) return;
  const written = writtenInImporter();
  // Once a module runs, an import() that it computes may really mean this.
  if (written.includes(specifier) || (!isLinking && written.includes(undefined))) return;
  const asJavaScript = specifier.replace(TYPESCRIPT_ENDING, ".$1js");
  const originals = [specifier.replace(ADDED_ENDING, ""), asJavaScript, `${asJavaScript}x`];
  if (!originals.some((original) => written.includes(original))) return;
  throw Object.assign(new Error("A remote module's imports are resolved as they are written."), {
    code: "ERR_MODULE_NOT_FOUND",
  });
}
