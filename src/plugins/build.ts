import { existsSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import type { Steps } from "../common/async/steps.js";
import { Log } from "../common/messages/log.js";
import { redactUrl } from "../common/messages/redact.js";
import { hrefOfSpecifier, looksRemote } from "../common/url/address.js";
import { fetchesWasm } from "../core/assets.js";
import { type Instance, isData } from "../core/graph.js";
import { isPinned } from "../core/policy/route.js";
import type { GateRequest } from "../gate/requests.js";
import { reachableFrom } from "../gate/versions.js";
import { Names } from "../hooks/names.js";
import type { Fill } from "../protocol/needs.js";
import { hookSettings } from "../service/hook-settings.js";
import type { Setup } from "../settings/setup.js";
import { BuildGate } from "./build-gate.js";
import { failureAt, placeOf } from "./failures.js";
import { ID_PREFIX } from "./module-ids.js";
import type { PluginOptions } from "./plugin-options.js";
import { type Local, localAt, localOf, RemoteModules } from "./remote-modules.js";

/** Only a `build` leaves something behind, so the others take live modules as they are today. */
export type Purpose = "build" | "dev" | "test";
export type Platform = PluginOptions["platform"];

export interface Question {
  specifier: string;
  /** The tool's id of the importer. */
  importer: string | undefined;
  platform: Platform;
  /** The import map does not apply to `require()`, as in Node. */
  isRequire?: boolean;
  /** Undefined where the tool does not say how it is imported. */
  form: { type: string | undefined; dynamic: boolean } | undefined;
}

/** An import that is left for extmod's hooks. `asRequire` is the failure for output that would `require()` it. */
export interface External {
  external: string;
  asRequire(): Error;
}

export type Answer = { id: string } | External | Local;

/** What becomes of each import that a tool meets. It is the same for every tool. */
export class Build {
  readonly setup: Setup;
  readonly modules: RemoteModules;
  readonly #options: PluginOptions;
  readonly #purpose: Purpose;
  readonly #gate: BuildGate;
  readonly #names: Names;
  readonly #log: Log;
  readonly #projectUrl: string;

  constructor(setup: Setup, openFetcher: (setup: Setup) => Fill, options: PluginOptions, purpose: Purpose) {
    this.setup = setup;
    this.#options = options;
    this.#purpose = purpose;
    this.#gate = new BuildGate(
      setup,
      openFetcher,
      purpose !== "build" || options.freezeLive === true,
      purpose === "build",
    );
    this.#names = new Names(hookSettings(setup));
    this.#log = new Log(setup.settings);
    this.#projectUrl = pathToFileURL(path.join(setup.settings.projectDirs[0] as string, "package.json")).href;
    this.modules = new RemoteModules(this.#gate, this.#projectUrl, purpose !== "build");
  }

  isGated(specifier: string, importer: string | undefined): boolean {
    if (importer?.startsWith(ID_PREFIX)) return false;
    return lacksScheme(specifier) || this.#names.isGated(specifier, this.#parentOf(importer));
  }

  /** Throws for a URL among the `externals` of an output, unless that runs on a server. A tool's own settings can lead to one. */
  checkExternals(externals: string[], told: Platform): void {
    const url = externals.find((external) => looksRemote(external) || lacksScheme(external));
    if (url === undefined || (this.#options.platform ?? told) === "server") return;
    throw failureAt(
      "extmod",
      `The output imports ${redactUrl(url)}, which a browser would load without the policy. Bundle it, and name it under "imports" in the policy, not in an alias or an external of the tool's.`,
    );
  }

  /** Undefined for an import that is none of extmod's business. Throws a failure that names the place. */
  *resolve(question: Question): Steps<Answer | undefined> {
    const { specifier, importer } = question;
    if (specifier.startsWith(ID_PREFIX)) return { id: specifier };
    // Sanitised code has no other import, so the rest are the helpers that a tool adds to any module.
    if (importer?.startsWith(ID_PREFIX)) return this.modules.localsIn(importer).get(specifier);
    const parent = this.#parentOf(importer);
    if ((question.isRequire || importer === undefined) && !looksRemote(specifier)) return undefined;
    const mapped = this.#names.forNode(specifier, parent);
    const isGated = this.isGated(specifier, importer);
    if (!isGated && mapped === specifier) return undefined;

    const place = (): string => placeOf(fileOf(importer), specifier);
    const url = (mapped && hrefOfSpecifier(mapped, parent)) || specifier;
    try {
      if (isGated) return yield* this.#judge(question, url, place);
      if (this.#names.needsSignedMap(specifier, parent)) this.#gate.checkMapped(specifier, parent);
      return localAt(mapped as string, parent);
    } catch (error) {
      const failure = failureAt(place(), error);
      if (this.#purpose !== "test") throw failure;
      return { id: this.modules.addFailure(url, failure) };
    }
  }

  *#judge({ specifier, importer, form, ...told }: Question, url: string, place: () => string): Steps<Answer> {
    if (lacksScheme(specifier))
      throw new Error(
        `A browser would load ${redactUrl(specifier)} without the policy. Write "https:" before it.`,
      );
    const platform = this.#options.platform ?? told.platform;
    const parent = this.#parentOf(importer);
    const loadTarget = platform === "browser" ? "client" : "server";
    const start: GateRequest = { specifier, parent, loadTarget, mode: form?.dynamic ? "dynamic" : "static" };
    start.type = form ? form.type : yield* this.#gate.typeOf(start);
    const why =
      this.#purpose === "build" && loadTarget === "server" && (yield* this.#gate.whyExternal(start));
    if (why && platform === undefined)
      throw new Error(
        `${why}, and the tool does not say where this build runs. Give the plugin platform: "server" or "browser".`,
      );
    if (why) return this.#leaveExternal(specifier, url, why, parent, place);

    const link = yield* this.#gate.admit(start);
    if (!link.instance) return localOf(link, parent);
    if (this.#purpose === "dev" && loadTarget === "client") this.#warnOfLive(link.instance);
    this.#warnOfWasm(link.instance);
    return { id: this.modules.add(link.instance, place) };
  }

  #leaveExternal(specifier: string, url: string, why: string, parent: string, place: () => string): External {
    this.#log.warn(
      `${why}, so ${redactUrl(url)} was not bundled, and will load at run time. Start the output with extmod run.`,
    );
    // The policy where it runs may map the name elsewhere. An import scope would not know the output's path.
    const isPlainName =
      !specifier.startsWith(".") &&
      this.#names.forNode(specifier, parent) === this.#names.forNode(specifier, this.#projectUrl);
    const fix = 'Use import() or extmod() for it, or build the format "esm".';
    return {
      external: isPlainName ? specifier : url,
      asRequire: () =>
        failureAt(place(), `${why}, so it must load at run time, but require() cannot load a URL. ${fix}`),
    };
  }

  #warnOfLive(root: Instance): void {
    const live = [...reachableFrom(root, true)].find(({ module }) => !isPinned(module.hops));
    if (live && !this.#options.freezeLive)
      this.#log.warn(
        `${redactUrl(live.module.url)} is live, so a browser build will refuse it. Pin it with extmod policy pin.`,
      );
  }

  #warnOfWasm(root: Instance): void {
    for (const { module, loadTarget } of reachableFrom(root, true))
      if (!isData(loadTarget) && fetchesWasm(module))
        this.#log.warn(
          `${redactUrl(module.url)} fetches WebAssembly as it runs. Outside extmod run, no pin is checked for that.`,
        );
  }

  #parentOf(importer: string | undefined): string {
    const file = fileOf(importer);
    return file === undefined ? this.#projectUrl : pathToFileURL(file).href;
  }
}

/** A Windows share is spelled the same. */
function lacksScheme(specifier: string): boolean {
  return specifier.startsWith("//") && (process.platform !== "win32" || !existsSync(specifier));
}

/** Vite gives the parts of one file ids with a query. */
function fileOf(importer: string | undefined): string | undefined {
  return importer !== undefined && path.isAbsolute(importer) ? importer.replace(/\?[^/\\]*$/, "") : undefined;
}
