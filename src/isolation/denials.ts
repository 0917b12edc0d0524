import { type Denial, describeDenial } from "../errors.js";

/** An `ExtmodError` to anyone who asks, but of no class that an isolated module would share with the host. */
export function errorForIsolated(denial: Denial): Error {
  const error = Object.assign(new Error(describeDenial(denial)), denial);
  return Object.defineProperty(error, "name", { value: "ExtmodError", configurable: true, writable: true });
}

const said = new Set<string>();

/** What to throw where code uses a power that it lacks. It is also said once, since a library may catch it and answer wrongly. */
export function missingGrant(Kind: ErrorConstructor, message: string): Error {
  if (!said.has(message)) process.emitWarning(message, "ExtmodWarning");
  said.add(message);
  return Object.assign(new Kind(message), { code: "CAPABILITY_DENIED" });
}
