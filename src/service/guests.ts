import { printable } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { EXTMOD_ERROR } from "../errors.js";
import type { Admission } from "../gate/gate.js";
import { type Instance, isDataRealm } from "../gate/graph.js";
import type { Module } from "../gate/module.js";
import { withoutVersion } from "../gate/versions.js";
import type { Compartment } from "../policy/isolation/compartment.js";
import { grantsOf } from "../policy/isolation/grants.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { Guest, GuestCompartment } from "../protocol/guests.js";
import { dataModule } from "../source/data.js";
import { compileModule } from "../source/isolated/compile.js";
import { onOwnLines } from "../source/isolated/own-lines.js";
import type { Program } from "../source/program.js";
import { isDialect } from "../source/transpile.js";
import { destinationOf } from "./loadable.js";

type Compiled = Pick<Guest, "script" | "takesData" | "syntaxError">;

/** Only in memory, and only as long as the gate holds the verified bytes. */
const compiled = new WeakMap<Program, Map<string, Compiled>>();

/** What the runtime is given for the isolated modules of an admitted graph. */
export function toGuests(isolated: Admission["isolated"]): Guest[] {
  const compartments = new Map<string, GuestCompartment>();
  return isolated.map(({ instance, module, name }) => {
    const { url, realm, main } = instance;
    const { id, grants, entries } = instance.compartment as Compartment;
    const compartment = compartments.get(id) ?? {
      id,
      grants,
      entries: entries.map(({ key, entry }) => ({ key, grants: grantsOf(entry) })),
    };
    compartments.set(id, compartment);
    const byRealm = compiled.get(module.program) ?? new Map<string, Compiled>();
    const code = byRealm.get(realm) ?? compile(module, realm);
    compiled.set(module.program, byRealm.set(realm, code));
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
      isGenerated: isDataRealm(realm) || module.program.format === "wasm",
    };
  });
}

function compile({ program, content, url }: Module, realm: Instance["realm"]): Compiled {
  if (isDataRealm(realm))
    return { script: compileModule(dataModule(content.bytes, realm)), takesData: false };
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
