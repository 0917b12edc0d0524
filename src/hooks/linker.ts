import { type Steps, wait } from "../common/async/steps.js";
import { Log } from "../common/messages/log.js";
import { whyRequireTakesNoUrl } from "../common/node-versions.js";
import { hrefOfSpecifier, isRemote, looksRemote } from "../common/url/address.js";
import { SOURCE_PHASE } from "../core/program.js";
import { type Denial, ExtmodError } from "../errors.js";
import { type Destination, ticketFor } from "../protocol/destinations.js";
import { type GatePort, type HookSettings, linkKey } from "../protocol/gate-calls.js";
import type { CallLinker, CallLinkerBlocking } from "../protocol/linker-calls.js";
import type { ImportRequest } from "../protocol/requests.js";
import { Admissions } from "./admissions.js";
import { refuseGuess } from "./guesses.js";
import { ImportForms } from "./import-forms.js";
import { answerRuntime, answerRuntimeBlocking } from "./linker-calls.js";
import { DIST_URL, LocalGuard } from "./local-guard.js";
import { Names } from "./names.js";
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
import { cannotRequire } from "./require-url.js";
import { redeemTicket, resolveDenial, Stubs } from "./stubs.js";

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

/** The logic of Node's `resolve` and `load` hooks, written once for both kinds. */
export class Linker {
  /** Answers the runtime. */
  readonly answer: CallLinker;
  readonly answerBlocking: CallLinkerBlocking;
  readonly settings: HookSettings;

  readonly #gate: GatePort;
  readonly #adapter: Adapter;
  readonly #admissions: Admissions;
  readonly #stubs: Stubs;
  readonly #guard: LocalGuard | undefined;
  readonly #forms: ImportForms;
  readonly #names: Names;
  /** The app's files whose remote imports Node has met already. */
  readonly #loadedFiles = new Set<string>();

  constructor(gate: GatePort, adapter: Adapter) {
    this.#gate = gate;
    this.#adapter = adapter;
    this.settings = gate.callSync("settings", null);
    this.#admissions = new Admissions(gate, new Log(this.settings), adapter.keepAlive);
    this.#stubs = new Stubs(adapter.prelude);
    this.#names = new Names(this.settings);
    this.#forms = new ImportForms(
      adapter.kindOf,
      (url) => this.#admissions.moduleAt(url)?.code,
      adapter.evalSource,
    );
    const parts = {
      gate,
      admissions: this.#admissions,
      stubs: this.#stubs,
      names: this.#names,
      settings: this.settings,
    };
    this.answer = answerRuntime(parts);
    this.answerBlocking = answerRuntimeBlocking(parts);
    this.#guard = this.settings.guardsLocal
      ? new LocalGuard(gate, (denial) => this.#stop(denial))
      : undefined;
  }

  /** The answer for a static import between admitted modules, which is most of them. It waits for nothing. */
  resolveAdmitted(specifier: string, context: ResolveContext): Resolved | undefined {
    this.#forms.refuseTwoTypes(specifier, context);
    const links = this.#admissions.moduleAt(context.parentURL)?.links;
    const key = linkKey({ specifier, type: context.importAttributes?.type });
    const linked = links?.get(key);
    if (typeof linked !== "string") return undefined;
    // Node resolves a static import once. The same specifier again is an import(), and may be newer.
    links?.delete(key);
    return this.#admissions.resolved(linked);
  }

  loadAdmitted(url: string, context: LoadContext): Loaded | undefined {
    const code = this.#stubs.codeOf(context.importAttributes?.type) ?? this.#stubs.codeOf(url);
    if (code !== undefined) return { format: "module", source: code, shortCircuit: true };
    const module = this.#admissions.moduleAt(url);
    if (module?.syntaxError !== undefined) throw new SyntaxError(module.syntaxError);
    return (
      module && {
        format: module.format,
        source:
          (module.isProxy || module.isIsolated || module.usesRuntime ? this.#adapter.prelude : "") +
          module.code,
        shortCircuit: true,
      }
    );
  }

  /** For whatever `resolveAdmitted` leaves. */
  *resolve(specifier: string, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    const { parentURL: parent, importAttributes } = context;
    const denied = resolveDenial(specifier, parent);
    if (denied) return denied;
    const request = { specifier, parent, type: importAttributes?.type };
    const importer = this.#admissions.moduleAt(parent);
    const destination = importer ? importer.links.get(linkKey(request)) : redeemTicket(specifier, parent);
    importer?.links.delete(linkKey(request));
    if (destination) return yield* this.#arrive(destination, context, next);
    if (importer)
      refuseGuess(specifier, importer.links.size > 0, () => this.#forms.texts.writtenIn(importer.url));
    const isGated =
      (parent !== undefined && isRemote(parent)) ||
      (this.#names.isGated(specifier, parent) && !isRequire(context));
    if (isGated && this.#forms.isSourcePhase(request)) request.type = SOURCE_PHASE;
    return yield* isGated
      ? this.#resolveGated(request, context, next)
      : this.#resolveLocal(request, context, next);
  }

  /** For whatever `loadAdmitted` leaves. */
  *load(url: string, context: LoadContext, next: NextLoad): Steps<Loaded> {
    if (isRemote(url)) return yield* this.#loadUnresolved(url, context.importAttributes?.type);
    if (isAppFile(url)) this.#loadedFiles.add(url);
    return yield* this.#guard ? this.#guard.load(url, context, next) : wait(next(url, context));
  }

  *#resolveGated(request: Request, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    const known = this.#admissions.recall(request)?.destination;
    // The answer is the same for every kind of request, so the kind need not be found out.
    if (known === request.specifier) return yield* this.#arrive(known, context, next);
    const kind = this.#forms.kindOf(request);
    const url =
      kind === "lookup" || kind === "unsure" ? yield* this.#lookUp(request, context, next) : undefined;
    if (url !== undefined)
      return kind === "lookup"
        ? { url, shortCircuit: true }
        : this.#stubs.defer({ request: { ...request, mode: "dynamic" } }, url);
    if (known) return yield* this.#arrive(known, context, next);
    if (kind === "dynamic") return this.#stubs.defer({ request: { ...request, mode: "dynamic" } });

    const result = yield* this.#admissions.decideStatic(request, this.#adapter.blocking);
    if (!("denial" in result)) return yield* this.#arrive(result.destination, context, next);
    const { specifier, parent } = request;
    const isData =
      kind === "static" &&
      this.settings.onerror === "data" &&
      parent !== undefined &&
      !isRemote(parent) &&
      this.#forms.texts.canInspect(specifier, parent);
    if (!isData) this.#stop(result.denial, parent);
    this.#admissions.report(result.denial, "data");
    return this.#stubs.deny(result.denial);
  }

  *#resolveLocal(request: Request, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    const { specifier, parent } = request;
    const isImport = !isRequire(context);
    if (!isImport && looksRemote(specifier)) return yield* this.#resolveRequired(request, context, next);
    if (isImport && parent !== undefined && this.#names.needsSignedMap(specifier, parent)) {
      const result = this.#gate.callSync("judgeLocal", { specifier, parent, isRequire: false });
      if ("denial" in result) this.#stop(result.denial);
    }
    const wanted = this.#guard ? this.#guard.judge(specifier, parent, !isImport) : specifier;
    if (isImport && wanted !== specifier && looksRemote(wanted))
      return yield* this.#resolveGated(request, context, next);
    const resolved = yield* wait(
      next(
        isImport && wanted === specifier ? (this.#names.forNode(specifier, parent) as string) : wanted,
        context,
      ),
    );
    const { url } = resolved;
    // A later hook may turn a name into a URL.
    if (isImport && isRemote(url))
      return yield* this.#resolveGated({ ...request, specifier: url }, context, next);
    this.#guard?.resolved(url, specifier, parent);

    const mayImportRemote =
      isImport && this.settings.allowsRemote && isAppFile(url) && !this.#loadedFiles.has(url);
    if (!mayImportRemote || parent === undefined || request.type !== undefined) return resolved;
    const kind = this.#forms.kindOf(request);
    if (kind !== "dynamic" && kind !== "unsure") return resolved;
    const { remoteImportsOf } = require("./lookahead.js") as typeof import("./lookahead.js");
    const imports = remoteImportsOf(
      url,
      (file) => this.#loadedFiles.has(file),
      (name, file) => this.#names.isGated(name, file),
    );
    if (imports.length === 0) return resolved;
    return this.#stubs.defer(
      { request: { ...request, mode: "dynamic" }, local: { url, imports } },
      kind === "unsure" ? url : undefined,
    );
  }

  *#resolveRequired(request: Request, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    if (whyRequireTakesNoUrl() !== undefined) throw cannotRequire(request.specifier);
    const result = yield* this.#admissions.decide({ ...request, mode: "require" }, this.#adapter.blocking);
    if ("denial" in result) this.#stop(result.denial, request.parent);
    const { destination } = result;
    return yield* this.#arrive(
      typeof destination === "string" ? this.#admissions.localUrlFor(destination) : destination,
      context,
      next,
    );
  }

  *#arrive(destination: Destination, context: ResolveContext, next: NextResolve): Steps<Resolved> {
    if (typeof destination === "string") return this.#admissions.resolved(destination);
    const parentURL = destination.base ?? this.settings.baseUrl;
    const resolved = yield* wait(next(destination.specifier, { ...context, parentURL }));
    this.#guard?.resolved(resolved.url, destination.specifier, undefined);
    return resolved;
  }

  /** What `import.meta.resolve` gives. It is no decision, and loads nothing. A name that is blocked has no URL. */
  *#lookUp(
    { specifier, parent }: Request,
    context: ResolveContext,
    next: NextResolve,
  ): Steps<string | undefined> {
    const base = this.#admissions.moduleAt(parent)?.base ?? parent;
    const mapped = this.#names.forNode(specifier, base);
    if (mapped === null) return undefined;
    const url = hrefOfSpecifier(mapped, base);
    if (url) return url;
    try {
      return (yield* wait(next(mapped, { ...context, parentURL: this.settings.baseUrl }))).url;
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
      typeof result.destination === "string" ? this.#admissions.moduleAt(result.destination) : undefined;
    if (module?.url === url || module?.format === "json")
      return { format: module.format, source: module.code, shortCircuit: true };
    const ticket = JSON.stringify(ticketFor(result.destination));
    return {
      format: "module",
      source: `import * as all from ${ticket}; export * from ${ticket}; export default all.default;`,
      shortCircuit: true,
    };
  }

  #stop(denial: Denial, importer?: string): never {
    if (this.settings.onerror === "exit" && !this.#admissions.isFollowed(importer)) {
      this.#admissions.report(denial, "exit");
      process.exit(1);
    }
    const error = new ExtmodError(denial);
    // The frames of the hooks say nothing of where it came from.
    error.stack = [`${error.name}: ${error.message}`, ...denial.chain.toReversed()].join("\n    at ");
    throw error;
  }
}

function isAppFile(url: string): boolean {
  return url.startsWith("file:") && !url.includes("/node_modules/") && !url.startsWith(DIST_URL);
}
