// Runs remote CommonJS. Node's own loader is not used, because its `module` and `require` lead to every other module
// and to the disk. These lead nowhere: each way to load something asks the gate in the name of the module that calls.

import { createRequire, isBuiltin } from "node:module";
import { fileURLToPath } from "node:url";
import { runInThisContext } from "node:vm";
import { distFile } from "../common/files/paths.js";
import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import { folderOf } from "../common/url/address.js";
import { type Denial, describeDenial, ExtmodError } from "../errors.js";
import type { AssetUser } from "../protocol/assets.js";
import type { CommonJsModule } from "../protocol/commonjs.js";
import type { Destination, HostModule } from "../protocol/destinations.js";
import type { CallLinkerBlocking } from "../protocol/linker-calls.js";

export interface CommonJsHost {
  call: CallLinkerBlocking;
  import(specifier: string, type: string | undefined, parent: string): Promise<object>;
  guardFetch(user: AssetUser): void;
}

interface ModuleObject {
  id: string;
  filename: string;
  exports: unknown;
  loaded: boolean;
  [other: string]: unknown;
}

const PARAMETERS = ["exports", "require", "module", "__filename", "__dirname"];

export class CommonJs {
  readonly #host: CommonJsHost;
  readonly #admitted = new Map<string, CommonJsModule>();
  readonly #started = new Map<string, ModuleObject>();

  constructor(host: CommonJsHost) {
    this.#host = host;
  }

  /** The `module.exports` of an admitted instance. In a cycle, that is what it has so far. */
  run(url: string, parent?: string): unknown {
    const started = this.#started.get(url);
    if (started) return started.exports;
    const admitted = this.#admittedAt(url);
    const module = this.#moduleObjectOf(admitted, parent);
    this.#started.set(url, module);
    try {
      this.#evaluate(admitted, module);
      module.loaded = true;
    } finally {
      // As in Node, the next `require` tries it again.
      if (!module.loaded) this.#started.delete(url);
    }
    return module.exports;
  }

  /** A named export, as Node reads it. */
  read(exports: unknown, name: string): unknown {
    try {
      return Object.hasOwn(exports as object, name) ? Reflect.get(Object(exports), name) : undefined;
    } catch {
      return undefined;
    }
  }

  #admittedAt(url: string): CommonJsModule {
    if (!this.#admitted.has(url))
      for (const module of this.#host.call("commonJs", url))
        if (!this.#admitted.has(module.url)) this.#admitted.set(module.url, module);
    return this.#admitted.get(url) as CommonJsModule;
  }

  #moduleObjectOf(admitted: CommonJsModule, parent: string | undefined): ModuleObject {
    const { base, main } = admitted;
    const module: ModuleObject = {
      id: main ? "." : base,
      filename: base,
      path: folderOf(base).slice(0, -1),
      exports: {},
      loaded: false,
      children: [],
      paths: [],
      // Code tests it to learn whether it is the program. The real one would lend its own `require`.
      parent: main ? null : { id: parent, filename: parent, paths: [] },
    };
    return Object.defineProperty(module, "require", {
      value: this.#requireFor(admitted, module),
      writable: true,
      configurable: true,
    });
  }

  #evaluate(admitted: CommonJsModule, module: ModuleObject): void {
    const { url, base, format, code, importName, syntaxError, assets } = admitted;
    if (syntaxError !== undefined) throw new SyntaxError(syntaxError);
    if (format === "json") {
      module.exports = parseJson(code, base);
      return;
    }
    if (assets) this.#host.guardFetch(assets);
    const given = [module.exports, module.require, module, base, module.path];
    if (importName !== undefined)
      given.push(async (specifier: unknown, options?: { with?: { type?: unknown } }) => {
        const type = options?.with?.type;
        return this.#host.import(`${specifier}`, type === undefined ? undefined : `${type}`, url);
      });
    const parameters = importName === undefined ? PARAMETERS : [...PARAMETERS, importName];
    // A method, because code that a sloppy function calls could read that function's `arguments`, with its `require`.
    const source = `({ ""(${parameters}) {\n${code.replace(/^#!/, "//")}\n} })[""]`;
    Reflect.apply(runInThisContext(source, { filename: url, lineOffset: -1 }), module.exports, given);
  }

  #requireFor({ url, base, links }: CommonJsModule, module: ModuleObject): unknown {
    const find = (specifier: unknown): Destination => {
      if (typeof specifier !== "string" || specifier === "")
        throw Object.assign(new TypeError("require() takes a string that is not empty."), {
          code: typeof specifier === "string" ? "ERR_INVALID_ARG_VALUE" : "ERR_INVALID_ARG_TYPE",
        });
      const destination = links.get(specifier) ?? this.#ask(specifier, url);
      links.set(specifier, destination);
      return destination;
    };
    const require = (specifier: unknown): unknown => {
      const destination = find(specifier);
      return typeof destination === "string" ? this.run(destination, base) : requireHost(destination, false);
    };
    const resolve = (specifier: unknown): string => {
      const destination = find(specifier);
      if (typeof destination !== "string" && isBuiltin(destination.specifier) && isBuiltin(`${specifier}`))
        return specifier as string;
      const name =
        typeof destination === "string"
          ? this.#admittedAt(destination).base
          : (requireHost(destination, true) as string);
      // So that `require` takes what this gives. No other path on the disk is read as one.
      if (!links.has(name)) links.set(name, destination);
      return name;
    };
    return Object.assign(require, {
      resolve: Object.assign(resolve, { paths: () => null }),
      main: module.parent === null ? module : undefined,
      cache: Object.create(null),
      extensions: Object.create(null),
    });
  }

  #ask(written: string, parent: string): Destination {
    // `path.join(__dirname, name)` leaves one slash after the scheme.
    const specifier = written.replace(/^(https?:)\/(?!\/)/, "$1//");
    const answer = this.#host.call("require", { specifier, parent });
    if (!("denial" in answer)) return answer.destination;
    if (answer.exits) process.exit(1);
    throw errorOf(answer.denial, written);
  }
}

/** Packages look for Node's own code, to tell an optional dependency that is absent from one that is broken. */
function errorOf(denial: Denial, specifier: string): Error {
  const error = new ExtmodError(denial);
  if (denial.code !== "DEPENDENCY_NOT_FOUND") return error;
  const message = `Cannot find module '${printable(redactUrl(specifier))}'\n${describeDenial(denial)}`;
  return Object.assign(new Error(message, { cause: error }), { code: "MODULE_NOT_FOUND" });
}

/** For a built-in, a package or a local file that the gate has allowed. */
function requireHost({ specifier, base }: HostModule, onlyResolves: boolean): unknown {
  const require = createRequire(base ?? distFile("index.cjs"));
  const name = specifier.startsWith("file:") ? fileURLToPath(specifier) : specifier;
  return onlyResolves ? require.resolve(name) : require(name);
}

function parseJson(text: string, url: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new SyntaxError(printable(`${redactUrl(url)}: ${(error as Error).message}`));
  }
}
