/** The URL or the path of the code in each of the nearest frames, from the innermost. */
export function callingScripts(): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  // These fail where the app has frozen `Error`, and the stack is then text.
  Reflect.set(Error, "prepareStackTrace", (_: Error, frames: NodeJS.CallSite[]) => frames);
  Reflect.set(Error, "stackTraceLimit", 20);
  const stack: unknown = new Error().stack;
  Reflect.set(Error, "prepareStackTrace", prepareStackTrace);
  Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
  if (Array.isArray(stack)) return stack.map((frame: NodeJS.CallSite) => frame.getFileName() ?? "");
  return [...String(stack).matchAll(/[ (](\w+:\S+):\d+:\d+\)?$/gm)].map(([, url]) => url as string);
}
