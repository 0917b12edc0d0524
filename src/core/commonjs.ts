// Where CommonJS may run, and what it may require.

import { type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import type { LoadTarget } from "./graph.js";
import type { Module } from "./module.js";
import type { Policy } from "./policy/policy.js";
import type { Parser, Wrapper } from "./program.js";

const ES_BUILD = "Import the package's ES module build";

export function expectedEsm(url: string, kind: Wrapper | "CommonJS"): Refusal {
  const asCommonJs = `To load it as CommonJS, run extmod add --commonjs ${shellWord(url)} (or extmod policy pin --commonjs), or set "format": "commonjs" on its entry.`;
  const asScript = 'To run it only for what it does to globals, set "format": "module" on its entry.';
  const [reason, hint] = {
    CommonJS: ["is CommonJS, which loads only where the policy says so", `${ES_BUILD}. ${asCommonJs}`],
    UMD: ["is a UMD script, which exports nothing as an ES module", `${ES_BUILD}. ${asCommonJs} ${asScript}`],
    AMD: ["is an AMD module, which needs a loader that defines define()", `${ES_BUILD}. ${asScript}`],
    SystemJS: ["calls System.register(), which needs the SystemJS loader", `${ES_BUILD}. ${asScript}`],
  }[kind];
  return refuse("EXPECTED_ESM", url, `${url} ${reason}.`, hint as string);
}

/** Whether a command that pins is to read a script as CommonJS, though no entry says so yet. */
export function isToBeCommonJs({ source }: Policy, { program }: Module, isRequired: boolean): boolean {
  if (!source.isProvisional || program.format === "commonjs") return false;
  const looksSo = program.unfit?.code === "EXPECTED_ESM" || program.wrapper === "UMD";
  const isScript = program.format === "module" && program.scan?.hasModuleSyntax !== true;
  if (isRequired) return looksSo || isScript;
  return source.takesCommonJs === true && (looksSo || (isScript && /\bexports\b/.test(program.code)));
}

export function asCommonJs(parser: Parser, module: Module): Module {
  const { charset, compilerOptions } = module.program;
  const reading = { format: "commonjs", charset, compilerOptions, isStated: true } as const;
  return { ...module, program: parser.parse(module.content.bytes, reading, module.home) };
}

/** Throws a refusal unless a remote module's `require` can give this module. */
export function requireRequirable({ url, program, copy, isImmutable }: Module): void {
  // Some hosts answer every path that they lack with their home page.
  if (!isImmutable && /^\s*text\/html\b/i.test(copy.entry.headers["content-type"] ?? ""))
    throw refuse("DEPENDENCY_NOT_FOUND", url, `${url} answered with text/html.`, "Check the path.");
  if (program.unfit || ["commonjs", "json", "data"].includes(program.format)) return;
  if (program.format === "module" && program.scan?.hasModuleSyntax === false)
    throw expectedEsm(url, "CommonJS");
  const reason = `${url} is neither CommonJS nor JSON, so a remote module cannot require() it.`;
  throw refuse("UNSUPPORTED_TYPE", url, reason, "Ask the author of its importer to use import() for it.");
}

/** Throws a refusal where there is nothing to judge a `require` at run time. */
export function requireRunsInNode({ url, program }: Module, loadTarget: LoadTarget, isBuild: boolean): void {
  if (program.format !== "commonjs") return;
  const isForBrowser = loadTarget === "client" || loadTarget === "proxy";
  if (!isForBrowser && !(isBuild && loadTarget === "server")) return;
  const place = isForBrowser ? "a browser" : "a build tool or a test runner";
  const hint = isForBrowser ? `${ES_BUILD}.` : `${ES_BUILD}, or load this one at run time, with extmod().`;
  throw refuse("UNSUPPORTED_TYPE", url, `${url} is CommonJS, which extmod does not give to ${place}.`, hint);
}
