import { Log } from "../common/log.js";
import { runAsync, type Steps, wait } from "../common/steps.js";
import { type Denial, ExtmodError } from "../errors.js";
import type { ImportRequest } from "../gate/attempt.js";
import { applyImportMap } from "../policy/specifiers.js";
import { isRelative, isRemote, looksRemote, parseUrl } from "../policy/urls.js";
import { type Destination, type GatePort, type HookSettings, linkKey } from "../service/calls.js";
import { Admissions, type Decided, requestKey } from "./admissions.js";
import { refuseGuess } from "./guesses.js";
import type { ImporterTexts } from "./importer-text.js";
import type { LinkerCalls, Settled } from "./linker-calls.js";
import { DIST_URL, LocalGuard } from "./local-guard.js";
import {
  type ImportKind,
  isRequire,
  type LoadContext,
  type Loaded,
  type NextLoad,
  type NextResolve,
  type ResolveContext,
  type Resolved,
} from "./node-types.js";
import { redeemTicket, Stubs, ticketFor } from "./stubs.js";

/** What differs between synchronous hooks and hooks on a thread. */
export interface Adapter {
  blocking: boolean;
  /** How the request at hand was made, where the adapter can tell. */
  kindOf(): ImportKind | undefined;
  /** Holds the program open while a revalidation runs in the background. */
  keepAlive(): void;
  /** Code that generated modules run first. */
  prelude: string;
  evalSource: string | undefined;
}

type Request = Omit<ImportRequest, "mode">;

const importerText = (): typeof import("./importer-text.js") => require("./importer-text.js");

/** The logic of Node's `resolve` and `load` hooks, written once for both kinds. */
export class Linker {
  readonly #gate: GatePort;
  readonly #adapter: Adapter;
  readonly #settings: HookSettings;
  readonly #admissions: Admissions;
  readonly #stubs: Stubs;
  readonly #guard: LocalGuard | undefined;
  /** Static imports that were decided ahead of Node, and the app's files that need that no more. */
  readonly #prepared = new Map<string, Decided>();
  readonly #loadedFiles = new Set<string>();
  #texts: ImporterTexts | undefined;

  constructor(gate: GatePort, adapter: Adapter) {
    this.#gate = gate;
    this.#adapter = adapter;
    this.#settings = gate.callSync("settings", null);
    this.#admissions = new Admissions(gate, new Log(this.#settings), adapter.keepAlive);
    this.#stubs = new Stubs(adapter.prelude);
    this.#guard = this.#settings.guardsLocal
      ? new LocalGuard(gate, (denial) => this.#stop(denial))
      : undefined;
  }

  *resolve(specifier: string, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    const { parentURL: parent, importAttributes } = context;
    const request = { specifier, parent, type: importAttributes?.type };
    const { links, written } = this.#admissions.moduleAt(parent) ?? {};
    const linked = links?.get(linkKey(specifier, request.type));
    if (linked) {
      // Node resolves a static import once. The same specifier again is an import(), and may be newer.
      links?.delete(linkKey(specifier, request.type));
      return yield* this.#arrive(linked, context, next);
    }
    if (written) refuseGuess(specifier, written);
    const redeemed = links ? undefined : redeemTicket(specifier);
    if (redeemed) return yield* this.#arrive(redeemed, context, next);
    const isGated =
      (parent !== undefined && isRemote(parent)) ||
      (this.#isRemote(specifier, parent) && !isRequire(context));
    return yield* isGated
      ? this.#resolveGated(request, context, next)
      : this.#resolveLocal(request, context, next);
  }

  *load(url: string, context: LoadContext, next: NextLoad): Steps<Loaded> {
    const type = context.importAttributes?.type;
    const stub = this.#stubs.codeOf(url) ?? this.#stubs.codeOf(type);
    if (stub !== undefined) return { format: "module", source: stub, shortCircuit: true };
    if (isRemote(url)) {
      const module = this.#admissions.moduleAt(url);
      if (!module) return yield* this.#loadUnresolved(url, type);
      if (module.syntaxError !== undefined) throw new SyntaxError(module.syntaxError);
      const prelude = module.isProxy ? this.#adapter.prelude : "";
      return { format: module.format, source: prelude + module.code, shortCircuit: true };
    }
    if (isAppFile(url)) this.#loadedFiles.add(url);
    return yield* this.#guard ? this.#guard.load(url, context, next) : wait(next(url, context));
  }

  /** Answers the runtime. */
  async answer<Name extends keyof LinkerCalls>(
    name: Name,
    argument: Parameters<LinkerCalls[Name]>[0],
  ): Promise<ReturnType<LinkerCalls[Name]>>;
  async answer(name: keyof LinkerCalls, argument: never): Promise<unknown> {
    if (name === "request") return this.#request(argument);
    if (name === "settle") return this.#settle(argument);
    if (name === "clearCache") this.#admissions.forget();
    return this.#gate.call(name, argument);
  }

  *#resolveGated(request: Request, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    const known = this.#prepared.has(requestKey(request)) ? undefined : this.#admissions.recall(request);
    // The answer is the same for every kind of request, so the kind need not be found out.
    if (known && "url" in known && known.url === request.specifier)
      return yield* this.#arrive(known, context, next);
    const kind = this.#kindOf(request);
    if (kind === "lookup") return { url: yield* this.#lookUp(request, context, next), shortCircuit: true };
    if (kind === "unsure")
      return this.#stubs.defer(
        { request: { ...request, mode: "dynamic" } },
        yield* this.#lookUp(request, context, next),
      );
    if (known) return yield* this.#arrive(known, context, next);
    if (kind === "dynamic") return this.#stubs.defer({ request: { ...request, mode: "dynamic" } });

    const prepared = this.#prepared.get(requestKey(request));
    this.#prepared.delete(requestKey(request));
    const result =
      prepared ?? (yield* this.#admissions.decide({ ...request, mode: "static" }, this.#adapter.blocking));
    if (!("denial" in result)) return yield* this.#arrive(result.destination, context, next);
    const { specifier, parent } = request;
    const isData =
      this.#settings.onerror === "data" &&
      parent !== undefined &&
      !isRemote(parent) &&
      this.#importerTexts().canInspect(specifier, parent);
    if (!isData) this.#stop(result.denial);
    this.#admissions.report(result.denial, "data");
    return this.#stubs.deny(result.denial);
  }

  *#resolveLocal(request: Request, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    const { specifier, parent } = request;
    const wanted = this.#guard ? this.#guard.judge(specifier, parent) : specifier;
    const isImport = !isRequire(context);
    if (isImport && wanted !== specifier && looksRemote(wanted))
      return yield* this.#resolveGated(request, context, next);
    const resolved = yield* wait(
      next(isImport && wanted === specifier ? this.#mapped(specifier, parent) : wanted, context),
    );
    const { url } = resolved;
    // A later hook may turn a name into a URL.
    if (isImport && isRemote(url))
      return yield* this.#resolveGated({ ...request, specifier: url }, context, next);
    this.#guard?.resolved(url, specifier, parent);

    const mayImportRemote =
      isImport && this.#settings.allowsRemote && isAppFile(url) && !this.#loadedFiles.has(url);
    if (!mayImportRemote || parent === undefined || request.type !== undefined) return resolved;
    const kind = this.#kindOf(request);
    if (kind !== "dynamic" && kind !== "unsure") return resolved;
    const { remoteImportsOf } = require("./lookahead.js") as typeof import("./lookahead.js");
    const imports = remoteImportsOf(
      url,
      (file) => this.#loadedFiles.has(file),
      (name, file) => this.#isRemote(name, file),
    );
    if (imports.length === 0) return resolved;
    return this.#stubs.defer(
      { request: { ...request, mode: "dynamic" }, local: { url, imports } },
      kind === "unsure" ? url : undefined,
    );
  }

  *#arrive(destination: Destination, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    if ("specifier" in destination) {
      const resolved = yield* wait(
        next(destination.specifier, { ...context, parentURL: destination.base ?? this.#settings.baseUrl }),
      );
      this.#guard?.resolved(resolved.url, destination.specifier, undefined);
      return resolved;
    }
    const module = this.#admissions.moduleAt(destination.url);
    if (!module) throw new Error("extmod has admitted no such module.");
    return {
      url: module.url,
      format: module.format,
      importAttributes: module.format === "json" ? { type: "json" } : {},
      shortCircuit: true,
    };
  }

  /** What `import.meta.resolve` gives. It is no decision, and loads nothing. */
  *#lookUp({ specifier, parent }: Request, context: ResolveContext, next: NextResolve): Steps<string> {
    const mapped = this.#mapped(specifier, parent);
    const url = parseUrl(mapped, isRelative(mapped) ? parent : undefined);
    if (url) return url.href;
    try {
      return (yield* wait(next(mapped, { ...context, parentURL: this.#settings.baseUrl }))).url;
    } catch {
      return `npm:${mapped}`;
    }
  }

  /** An earlier hook resolved this URL itself. It gets no byte that the gate has not admitted. */
  *#loadUnresolved(url: string, type: string | undefined): Steps<Loaded> {
    const result = yield* this.#admissions.decide(
      { specifier: url, type, mode: "static" },
      this.#adapter.blocking,
    );
    if ("denial" in result) this.#stop(result.denial);
    const module =
      "url" in result.destination ? this.#admissions.moduleAt(result.destination.url) : undefined;
    if (module?.url === url || module?.format === "json")
      return { format: module.format, source: module.code, shortCircuit: true };
    const ticket = JSON.stringify(ticketFor(result.destination));
    return {
      format: "module",
      source: `import * as all from ${ticket}; export * from ${ticket}; export default all.default;`,
      shortCircuit: true,
    };
  }

  async #request(request: ImportRequest): Promise<Settled> {
    if (!this.#isRemote(request.specifier, undefined))
      throw new TypeError(
        'extmod takes an http(s) URL, or a name that the policy\'s "imports" map to one. Use import() for anything else.',
      );
    return this.#settleRequest(request);
  }

  async #settle(slot: number): Promise<Settled> {
    const { request, local } = this.#stubs.take(slot);
    if (!local) return this.#settleRequest(request);
    const prepare = async (ahead: ImportRequest): Promise<void> => {
      this.#prepared.set(requestKey(ahead), await runAsync(this.#admissions.decide(ahead, false)));
    };
    await Promise.all(local.imports.map(prepare));
    return { ticket: ticketFor({ specifier: local.url }), json: false };
  }

  async #settleRequest(request: ImportRequest): Promise<Settled> {
    const known = request.mode === "dynamic" ? this.#admissions.recall(request) : undefined;
    const result = known ? { destination: known } : await runAsync(this.#admissions.decide(request, false));
    if (!("denial" in result))
      return { ticket: ticketFor(result.destination), json: request.type === "json" };
    const wanted = this.#settings.onerror;
    const onerror = request.mode === "entry" && wanted === "data" ? "throw" : wanted;
    if (onerror !== "throw") this.#admissions.report(result.denial, onerror);
    return { denial: result.denial, onerror };
  }

  #stop(denial: Denial): never {
    if (this.#settings.onerror === "exit") {
      this.#admissions.report(denial, "exit");
      process.exit(1);
    }
    const error = new ExtmodError(denial);
    // The importers say where it came from. The frames of the hooks do not.
    error.stack = [`${error.name}: ${error.message}`, ...denial.chain.toReversed()].join("\n    at ");
    throw error;
  }

  #isRemote(specifier: string, parent: string | undefined): boolean {
    return looksRemote(specifier) || looksRemote(this.#mapped(specifier, parent));
  }

  #mapped(specifier: string, parent: string | undefined): string {
    const { imports, baseUrl } = this.#settings;
    return (
      (imports && !parent?.startsWith(DIST_URL) && applyImportMap(imports, specifier, parent, baseUrl)) ||
      specifier
    );
  }

  #kindOf({ specifier, parent }: Request): ImportKind {
    if (parent === undefined) return "static";
    return this.#adapter.kindOf() ?? this.#importerTexts().kindOf(specifier, parent, isRemote(parent));
  }

  #importerTexts(): ImporterTexts {
    const { ImporterTexts, readLocalText } = importerText();
    this.#texts ??= new ImporterTexts(
      (url) => this.#admissions.moduleAt(url)?.code ?? readLocalText(url, this.#adapter.evalSource),
    );
    return this.#texts;
  }
}

function isAppFile(url: string): boolean {
  return url.startsWith("file:") && !url.includes("/node_modules/") && !url.startsWith(DIST_URL);
}
