// What a compartment has from outside, when it is in a sandbox. All but the built-ins is a request to the app.

import { compileCode, withCode } from "../../isolation/compile-code.js";
import type { Network } from "../../isolation/grants/fetch.js";
import type { Surroundings } from "../../isolation/module-registry.js";
import { withPlainErrors } from "../../isolation/plain-errors.js";
import type { IsolatedModule } from "../../protocol/isolated-modules.js";
import type { IsolatedAnswer, IsolatedImport } from "../../protocol/linker-calls.js";
import type { SandboxModule } from "../../protocol/sandboxes.js";
import type { FetchRequest, FromSandbox } from "../messages.js";

export type AskApp = <Name extends keyof FromSandbox>(
  name: Name,
  argument: Parameters<FromSandbox[Name]>[0],
) => Promise<ReturnType<FromSandbox[Name]>>;

export function compileAll(modules: SandboxModule[]): IsolatedModule[] {
  return modules.map(({ code, ...module }) =>
    withCode(module, "script" in code ? code : compileCode(code, module.meta.url)),
  );
}

export function sandboxSurroundings(ask: AskApp, hostNames: string[]): Surroundings {
  const functions = hostNames.map((name) => [name, (...values: unknown[]) => ask("host", [name, values])]);
  return {
    request: importer(ask),
    importHost: async ({ specifier }) => {
      const exports = process.getBuiltinModule(specifier);
      return Object.freeze({ __proto__: null, ...exports, default: exports });
    },
    networkOf: (parent) => networkOf(ask, parent),
    globals: { host: Object.fromEntries(functions) },
  };
}

/** An `import()` that was allowed gives the same module for as long as the process lives. */
function importer(ask: AskApp): Surroundings["request"] {
  const answers = new Map<string, Promise<IsolatedAnswer>>();
  const request = async (asked: IsolatedImport): Promise<IsolatedAnswer> => {
    const answer = await ask("import", asked);
    if ("denial" in answer) return answer;
    return { destination: answer.destination, isolatedModules: compileAll(answer.sandbox?.modules ?? []) };
  };
  return (asked) => {
    const key = JSON.stringify([asked.parent, asked.specifier, asked.type]);
    const answer = answers.get(key) ?? withPlainErrors(request)(asked);
    const forget = (): boolean => answers.delete(key);
    answers.set(key, answer);
    answer.then((given) => "denial" in given && forget(), forget);
    return answer;
  };
}

function networkOf(ask: AskApp, parent: string): Network {
  return async ({ href: url }, { method = "GET", headers: given, body: written, signal }) => {
    signal?.throwIfAborted();
    const headers = new Headers(given);
    const isForm = written instanceof URLSearchParams;
    if (isForm && !headers.has("content-type"))
      headers.set("content-type", "application/x-www-form-urlencoded;charset=UTF-8");
    const body = isForm ? String(written) : (written as FetchRequest["body"]);
    const answer = await Promise.race([
      ask("fetch", { parent, url, method, headers: [...headers], body }),
      new Promise<never>((_, reject) => signal?.addEventListener("abort", () => reject(signal.reason))),
    ]);
    if ("denial" in answer) return answer;
    const response = new Response(answer.body as Uint8Array<ArrayBuffer> | null, answer);
    return Object.defineProperties(response, { url: { value: url }, type: { value: "basic" } });
  };
}
