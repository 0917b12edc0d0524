const ADDED_ENDING = /(?:\/index)?\.(?:tsx?|jsx?|json)$/;
const TYPESCRIPT_ENDING = /\.([cm]?)tsx?$/;

/**
 * Hooks such as tsx try `./a.ts` and `./a/index.js` before the `./a.js` or `./a` that is written. A URL
 * has no such search, so each guess is answered as a missing file would be, with no request.
 */
export function refuseGuess(specifier: string, writtenInImporter: () => (string | undefined)[]): void {
  if (!ADDED_ENDING.test(specifier) && !TYPESCRIPT_ENDING.test(specifier)) return;
  const written = writtenInImporter();
  if (written.includes(specifier)) return;
  const asJavaScript = specifier.replace(TYPESCRIPT_ENDING, ".$1js");
  if (
    ![specifier.replace(ADDED_ENDING, ""), asJavaScript, `${asJavaScript}x`].some((original) =>
      written.includes(original),
    )
  )
    return;
  throw Object.assign(new Error("A remote module's imports are resolved as they are written."), {
    code: "ERR_MODULE_NOT_FOUND",
  });
}
