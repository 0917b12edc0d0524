import { type Denial, describeDenial } from "../errors.js";

/** An `ExtmodError` to anyone who asks, but of no class that a guest would share with the host. */
export function errorForGuest(denial: Denial): Error {
  const error = Object.assign(new Error(describeDenial(denial)), denial);
  return Object.defineProperty(error, "name", { value: "ExtmodError", configurable: true, writable: true });
}
