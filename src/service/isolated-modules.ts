import { printable } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { dataModule } from "../compile/data.js";
import { compileModule } from "../compile/isolated/compile.js";
import { onOwnLines } from "../compile/isolated/own-lines.js";
import { isDialect } from "../core/format.js";
import { type Instance, isData } from "../core/graph.js";
import type { Module } from "../core/module.js";
import type { Compartment } from "../core/policy/isolation/compartment.js";
import { grantsOf } from "../core/policy/isolation/grants.js";
import type { Program } from "../core/program.js";
import { withoutVersion } from "../core/version-urls.js";
import { EXTMOD_ERROR } from "../errors.js";
import type { Admission } from "../gate/commit.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { CompartmentSpec, IsolatedModule } from "../protocol/isolated-modules.js";
import { assetUserOf } from "./asset-users.js";
import { destinationOf } from "./destinations.js";

type Compiled = Pick<IsolatedModule, "script" | "takesData" | "syntaxError">;

/** Only in memory, and only as long as the gate holds the verified bytes. */
const compiled = new WeakMap<Program, Map<string, Compiled>>();

/** What the runtime is given for the isolated modules of an admitted graph. */
export function toIsolatedModules(isolated: Admission["isolated"]): IsolatedModule[] {
  const compartments = new Map<string, CompartmentSpec>();
  return isolated.map(({ instance, module, name }) => {
    const { url, loadTarget, main } = instance;
    const { id, grants, entries } = instance.compartment as Compartment;
    const compartment = compartments.get(id) ?? {
      id,
      grants,
      entries: entries.map(({ key, entry }) => ({ key, grants: grantsOf(entry) })),
    };
    compartments.set(id, compartment);
    const byLoadTarget = compiled.get(module.program) ?? new Map<string, Compiled>();
    const code = byLoadTarget.get(loadTarget) ?? compile(module, loadTarget);
    compiled.set(module.program, byLoadTarget.set(loadTarget, code));
    const edges = new Map(instance.links.map((link) => [linkKey(link.site), link]));
    const links = code.script.requests.flatMap((request) => {
      const edge = edges.get(linkKey(request));
      return edge ? [destinationOf(edge)] : [];
    });
    const isWhole = links.length === code.script.requests.length;
    return {
      ...(isWhole ? code : broken(`${redactUrl(module.url)} has an import that the gate could not read.`)),
      url,
      name,
      meta: { url: module.url + withoutVersion(url).slice(module.home.length), ...(main && { main }) },
      compartment,
      links: isWhole ? links : [],
      assets: isData(loadTarget) ? undefined : assetUserOf(url, module.url, module.program.writtenAssets),
      isGenerated: isData(loadTarget) || module.program.format === "wasm",
    };
  });
}

function compile({ program, content, url }: Module, loadTarget: Instance["loadTarget"]): Compiled {
  if (isData(loadTarget))
    return { script: compileModule(dataModule(content.bytes, loadTarget)), takesData: false };
  const { code, format, syntaxError } = program;
  if (syntaxError !== undefined) return broken(syntaxError);
  try {
    if (format === "json") JSON.parse(code);
    const source =
      format === "json"
        ? `export default JSON.parse(${JSON.stringify(code)});`
        : isDialect(format)
          ? onOwnLines(code)
          : code;
    return { script: compileModule(source), takesData: source.includes(EXTMOD_ERROR.slice("__".length)) };
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return broken(printable(`${messageOf(error)} in ${redactUrl(url)}`));
  }
}

function broken(syntaxError: string): Compiled {
  return { script: compileModule(""), takesData: false, syntaxError };
}
