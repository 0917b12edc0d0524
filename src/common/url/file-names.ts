import { splitUrl } from "./address.js";

/** An extension starts with a letter, unlike the end of a version such as `lib@1.2.3`. */
const EXTENSION = /\/[^/]+\.([a-z][a-z\d]{0,11})$/i;
const SCRIPT = /^[cm]?[jt]sx?$/;

/** The extension of the file that a URL names, in lower case. Undefined for a folder or the path of an API. */
export function extensionOf(url: string): string | undefined {
  return EXTENSION.exec(splitUrl(url)[1])?.[1]?.toLowerCase();
}

/** Whether a URL names a file that is no script, such as WebAssembly, a font or a dictionary. */
export function namesAsset(url: string): boolean {
  const extension = extensionOf(url);
  return extension !== undefined && !SCRIPT.test(extension);
}

export function namesWasm(url: string): boolean {
  return extensionOf(url) === "wasm";
}
