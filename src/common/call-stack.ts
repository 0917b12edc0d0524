/** The URL or the path of the code in each of the nearest frames, from the innermost. */
export function callingScripts(): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Object.assign(Error, {
    prepareStackTrace: (_: Error, frames: NodeJS.CallSite[]) => frames,
    stackTraceLimit: 20,
  });
  const frames = new Error().stack as unknown as NodeJS.CallSite[];
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  return frames.map((frame) => frame.getFileName() ?? "");
}
