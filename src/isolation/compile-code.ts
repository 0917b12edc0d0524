// Makes an isolated module of verified code. The gate does that for the app, and other processes for a sandbox.

import { printable } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { compileModule } from "../compile/isolated/compile.js";
import { onOwnLines } from "../compile/isolated/own-lines.js";
import { EXTMOD_ERROR } from "../errors.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { Compiled, IsolatedModule, ModuleCode, Uncompiled } from "../protocol/isolated-modules.js";

/** `url` is for a message. */
export function compileCode(code: ModuleCode, url: string): Compiled {
  if ("syntaxError" in code) return broken(code.syntaxError);
  const { text, kind } = code;
  try {
    if (kind === "json") JSON.parse(text);
    const source =
      kind === "json"
        ? `export default JSON.parse(${JSON.stringify(text)});`
        : kind === "transpiled"
          ? onOwnLines(text)
          : text;
    const takesData = kind !== "data" && source.includes(EXTMOD_ERROR.slice("__".length));
    return { script: compileModule(source), takesData };
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return broken(printable(`${messageOf(error)} in ${redactUrl(url)}`));
  }
}

/** Each import in the compiled code must be one that the gate has decided. */
export function withCode({ edges, ...module }: Uncompiled, compiled: Compiled): IsolatedModule {
  const destinations = new Map(edges);
  const { requests } = compiled.script;
  const links = requests.flatMap((request) => destinations.get(linkKey(request)) ?? []);
  if (links.length === requests.length) return { ...module, ...compiled, links };
  const flaw = `${redactUrl(module.meta.url)} has an import that the gate could not read.`;
  return { ...module, ...broken(flaw), links: [] };
}

function broken(syntaxError: string): Compiled {
  return { script: compileModule(""), takesData: false, syntaxError };
}
