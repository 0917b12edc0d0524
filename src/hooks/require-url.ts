// `require("https://…")` in a local file. Node would take the URL for a path, so it is given a local ES module that
// exports what the URL does.

import Module from "node:module";
import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import { whyRequireTakesNoUrl } from "../common/node-versions.js";
import { looksRemote } from "../common/url/address.js";
import { type Loadable, linkKey } from "../protocol/gate-calls.js";
import { DIST_URL } from "./local-guard.js";

const ADMITTED = "extmod:required";

export function cannotRequire(specifier: string): Error {
  const url = JSON.stringify(redactUrl(specifier));
  const message = `Cannot require ${url}: ${whyRequireTakesNoUrl()}. Use await import(${url}) instead.`;
  return Object.assign(new Error(printable(message)), { code: "MODULE_NOT_FOUND" });
}

/** Hooks on a thread never hear of a `require`, so Node's own error is replaced where it is made. */
export function explainRequiredUrls(): void {
  const plain = Reflect.get(Module, "_resolveFilename");
  Reflect.set(Module, "_resolveFilename", function _resolveFilename(this: unknown, ...given: unknown[]) {
    try {
      return Reflect.apply(plain, this, given);
    } catch (error) {
      throw typeof given[0] === "string" && looksRemote(given[0]) ? cannotRequire(given[0]) : error;
    }
  });
}

/** The local module for an admitted one. It is named as a file of extmod's, which no rule for local files covers. */
export function localModuleFor({ url, format, code }: Loadable, number: number): Loadable {
  const { scanAnySource } = require("../compile/scan.js") as typeof import("../compile/scan.js");
  const from = JSON.stringify(ADMITTED);
  const lines =
    format === "json"
      ? [`export { default as "module.exports" } from ${from} with { type: "json" };`]
      : [`export * from ${from};`];
  if (format !== "json" && scanAnySource(code, "js")?.scan.exports.includes("default"))
    lines.push(`export { default } from ${from};`);
  const local = `${DIST_URL}required-${number}.mjs`;
  const links = new Map([
    [linkKey({ specifier: ADMITTED, type: format === "json" ? "json" : undefined }), url],
  ]);
  return { url: local, base: local, format: "module", code: lines.join("\n"), links };
}
