import { onTestFinished } from "vitest";

/** Makes `process.platform` say `name` for the rest of a test. */
export function pretendPlatform(name) {
  const real = Object.getOwnPropertyDescriptor(process, "platform");
  Object.defineProperty(process, "platform", { ...real, value: name });
  onTestFinished(() => void Object.defineProperty(process, "platform", real));
}

export function systemError(code) {
  return Object.assign(new Error(`${code}: refused`), { code, syscall: "test" });
}
