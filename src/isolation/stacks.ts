// Any error of a host class leads an isolated module to the host's `Error`, so a hook that is set there gets only text and
// numbers, whoever sets it. One of Node's leads to the native `Error`, which takes no hook.

export type StackHook = (error: Error, frames: NodeJS.CallSite[]) => unknown;

/** All that a frame has, but `getThis` and `getFunction`. */
const FRAME_FACTS = `getColumnNumber getEnclosingColumnNumber getEnclosingLineNumber getEvalOrigin getFileName
  getFunctionName getLineNumber getMethodName getPosition getPromiseIndex getScriptNameOrSourceURL getTypeName
  isAsync isConstructor isEval isNative isPromiseAll isToplevel toString`.split(/\s+/);

function factsOf(frame: NodeJS.CallSite): NodeJS.CallSite {
  const facts: Record<string, () => unknown> = { getThis: () => undefined, getFunction: () => undefined };
  for (const name of FRAME_FACTS) facts[name] = () => Reflect.get(frame, name).call(frame);
  // Source-map tools copy a frame's methods from its prototype.
  return Object.create(facts);
}

/** An error may carry a socket or a request. */
function plainCopyOf(error: Error): Error {
  const text = (value: unknown): string | undefined => (typeof value === "string" ? value : undefined);
  return Object.assign(Object.create(Error.prototype), {
    name: text(error.name),
    message: text(error.message),
  });
}

/** `usual` is what wrote stacks before SES. Node's own goes on doing that, with source maps. */
export function guardStacks(native: ErrorConstructor, usual: StackHook | undefined): void {
  const guarded = new WeakSet<StackHook>(usual ? [usual] : []);
  let current = usual;
  const prepareStackTrace = {
    get: (): StackHook | undefined => current,
    set(hook: StackHook): void {
      if (typeof hook !== "function") current = usual;
      else
        current = guarded.has(hook) ? hook : (error, frames) => hook(plainCopyOf(error), frames.map(factsOf));
      if (current) guarded.add(Object.freeze(current));
    },
    configurable: false,
  };
  const stackTraceLimit = {
    set: (limit: unknown) => typeof limit === "number" && Reflect.set(native, "stackTraceLimit", limit),
  };
  Object.defineProperties(Error, { prepareStackTrace, stackTraceLimit });
  Object.defineProperties(native, { prepareStackTrace: { ...prepareStackTrace, set: () => undefined } });
  // V8 reads the limit only from a plain property.
  for (const [name, { writable }] of Object.entries(Object.getOwnPropertyDescriptors(Object.seal(native))))
    if (writable && name !== "stackTraceLimit") Object.defineProperty(native, name, { writable: false });
  const shared = Error.prototype.constructor;
  // SES does this for the kinds that it knows.
  const kinds = [
    Reflect.get(globalThis, "SuppressedError"),
    ...Reflect.ownKeys(globalThis.WebAssembly ?? {}).map((name) => Reflect.get(WebAssembly, name)),
  ];
  for (const kind of kinds)
    if (kind && Object.getPrototypeOf(kind) === native) Object.setPrototypeOf(kind, shared);
  // SES's would empty the stack of each error class that calls it.
  Object.defineProperty(shared, "captureStackTrace", { value: Error.captureStackTrace });
}
