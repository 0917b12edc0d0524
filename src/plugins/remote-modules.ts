import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { type Sanitised, sanitise, withoutMeta } from "../bundler/sanitise.js";
import { type Steps, wait } from "../common/async/steps.js";
import { redactUrl } from "../common/messages/redact.js";
import { isInside, shortPath } from "../common/relative-paths.js";
import { hrefOfSpecifier } from "../common/url/address.js";
import { packageFolderOf } from "../compile/resolver.js";
import { type ParsedImport, parseImports, respell, type Spelling } from "../compile/respell.js";
import { type Edge, type Instance, isData } from "../core/graph.js";
import { linkKey } from "../protocol/gate-calls.js";
import type { BuildGate } from "./build-gate.js";
import { failureAt } from "./failures.js";
import { idFor } from "./module-ids.js";

/** A package, a built-in or a file that the tool is to resolve, as if the file `from` had asked. */
export interface Local {
  specifier: string;
  from: string;
  /** Set where a remote module names a package. */
  packageName?: string;
}

interface Entry {
  instance: Instance;
  /** The app's import that first led to it. */
  place: () => string;
  locals: Map<string, Local>;
}

/** webpack reads `!` as a loader, and others read `?` as an order such as `?raw`. */
const TOOL_SYNTAX = /[!?#]/;

export function localAt(specifier: string, base: string): Local {
  const isFile = specifier.startsWith("file:");
  return { specifier: isFile ? fileURLToPath(specifier) : specifier, from: fileURLToPath(base) };
}

export function localOf({ dependency: { target }, installed }: Edge, base: string): Local {
  const specifier = target.kind === "package" ? target.specifier : target.url;
  return localAt(installed?.specifier ?? specifier, installed?.base ?? base);
}

/** What the gate has admitted, under the ids that a tool knows it by. A tool is given nothing else. */
export class RemoteModules {
  readonly #gate: BuildGate;
  readonly #projectUrl: string;
  readonly #defersLazy: boolean;
  readonly #ids = new Map<Instance, string>();
  readonly #entries = new Map<string, Entry>();
  readonly #failures = new Map<string, Error>();

  /** With `defersLazy`, a denied `import()` fails only when it is called, as it does in Node. */
  constructor(gate: BuildGate, projectUrl: string, defersLazy: boolean) {
    this.#gate = gate;
    this.#projectUrl = projectUrl;
    this.#defersLazy = defersLazy;
  }

  add(instance: Instance, place: () => string): string {
    const known = this.#ids.get(instance);
    if (known) return known;
    const { url, loadTarget } = instance;
    if (loadTarget === "proxy")
      throw new Error(
        `${redactUrl(instance.module.url)} is a client module, which never runs on a server. Load it with extmod(url, "client"), or import it for a browser, as in the jsdom environment.`,
      );
    let id = idFor(url, loadTarget);
    // Two URLs may differ only in a secret.
    for (let twin = 2; this.#entries.has(id); twin++) id = idFor(url, `${loadTarget} ${twin}`);
    this.#ids.set(instance, id);
    this.#entries.set(id, { instance, place, locals: new Map() });
    return id;
  }

  /** An id that fails when it is loaded, so that a test can still mock the URL. */
  addFailure(url: string, failure: Error): string {
    const id = idFor(url, "failure");
    this.#failures.set(id, failure);
    return id;
  }

  failureOf(id: string): Error | undefined {
    return this.#failures.get(id);
  }

  instanceAt(id: string): Instance | undefined {
    return this.#entries.get(id)?.instance;
  }

  isJson(id: string): boolean {
    const instance = this.instanceAt(id);
    return instance?.module.program.format === "json" && !isData(instance.loadTarget);
  }

  localsIn(id: string): Map<string, Local> {
    return this.#entries.get(id)?.locals ?? new Map();
  }

  /** An alias or a `baseUrl` can make a package's name lead into the app's own files. Throws when the tool has found such a `file`. */
  checkFound(id: string, specifier: string, file: string): void {
    const entry = this.#entries.get(id);
    const { packageName, from } = entry?.locals.get(specifier) ?? {};
    if (!entry || !packageName || !from) return;
    const folder = packageFolderOf(packageName, pathToFileURL(from).href);
    const isInstalled = path.relative(from, file).split(path.sep).includes("node_modules");
    if (isInstalled || (folder && isInside(folder, file))) return;
    const { url } = entry.instance.module;
    const reason = `${url} imports "${specifier}", which the tool resolves to your own ${shortPath(file)}`;
    const hint = `If that is meant, map the import under "dependencies" in the policy. If not, rename the alias or the folder.`;
    throw failureAt(entry.place(), this.#gate.denyImportIn(url, reason, hint));
  }

  *load(id: string): Steps<Sanitised> {
    const entry = this.#entries.get(id);
    if (!entry)
      throw this.#failures.get(id) ?? failureAt(id, "extmod has admitted no such module. Build again.");
    try {
      return yield* this.#codeOf(entry);
    } catch (error) {
      throw failureAt(entry.place(), error);
    }
  }

  *#codeOf(entry: Entry): Steps<Sanitised> {
    const { instance } = entry;
    if (instance.module.program.format === "css" && !isData(instance.loadTarget)) {
      const { styleModule } = require("../bundler/styles.js") as typeof import("../bundler/styles.js");
      return {
        code: withoutMeta(yield* wait(styleModule(instance, fileURLToPath(new URL(".", this.#projectUrl))))),
      };
    }
    const { code, map } = sanitise(instance);
    const links = new Map(instance.links.map((link) => [linkKey(link.site), link]));
    const specifiers = new Map<ParsedImport, Spelling>();
    for (const site of parseImports(code)) {
      try {
        const link = (site.specifier && links.get(linkKey(site))) || (yield* this.#admit(site, instance));
        specifiers.set(site, { specifier: this.#specifierFor(link, entry) });
      } catch (error) {
        if (!site.dynamic || !this.#defersLazy) throw error;
        const url = site.specifier && hrefOfSpecifier(site.specifier, instance.module.url);
        const failure = failureAt(entry.place(), error);
        specifiers.set(site, {
          specifier: this.addFailure(url || `${instance.url} ${site.specifier}`, failure),
        });
      }
    }
    return { code: respell(code, specifiers), map };
  }

  /** For an `import()`, and for whatever the gate's lexer has missed. */
  #admit({ specifier, type, dynamic }: ParsedImport, { url, loadTarget, module }: Instance): Steps<Edge> {
    if (specifier !== undefined)
      return this.#gate.admit({
        specifier,
        type,
        loadTarget,
        parent: url,
        mode: dynamic ? "dynamic" : "static",
      });
    const reason = `${module.url} computes an import(), which would load without the policy once it is bundled.`;
    const hint = "Load the module with extmod(), or ask its author to import a literal specifier.";
    throw this.#gate.denyImportIn(module.url, reason, hint);
  }

  #specifierFor(link: Edge, { instance, place, locals }: Entry): string {
    if (link.instance) return this.add(link.instance, place);
    const { target } = link.dependency;
    const { kind, url } = target;
    if (TOOL_SYNTAX.test(url) || (kind === "local" && !url.startsWith("file:"))) {
      const reason = `${instance.module.url} imports "${url.slice(0, 200)}", which a bundler would take for more than a name.`;
      const hint = 'Load the module with extmod(), or map that import to a plain name under "dependencies".';
      throw this.#gate.denyImportIn(instance.module.url, reason, hint);
    }
    const local = localOf(link, this.#projectUrl);
    locals.set(local.specifier, {
      ...local,
      packageName: target.kind === "package" ? target.name : undefined,
    });
    return local.specifier;
  }
}
