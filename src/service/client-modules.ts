// The service's part in client modules: it admits components, has their bundles built, and finds the files to serve.

import type { Build } from "../bundler/build-bundle.js";
import { Bundles } from "../bundler/bundles.js";
import { assetNameOf, type FileSource } from "../bundler/file-names.js";
import { runAsync, runBlocking, type Steps } from "../common/async/steps.js";
import { quoted } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, refuse } from "../common/messages/refusal.js";
import { mediaTypeOfFile } from "../common/url/served-files.js";
import { type Instance, toDenial } from "../core/graph.js";
import { entrySetting } from "../core/policy/rule.js";
import { type Denial, describeDenial, ExtmodError } from "../errors.js";
import type { Admission } from "../gate/commit.js";
import type { Gate } from "../gate/gate.js";
import { freshnessOf, type GateRequest } from "../gate/requests.js";
import {
  type AdmittedComponent,
  type ClientBundle,
  type ComponentAnswer,
  type ComponentRequest,
  followedComponent,
} from "../protocol/components.js";
import { type Denied, linkKey } from "../protocol/gate-calls.js";
import type { Fill } from "../protocol/needs.js";
import type { Followed } from "../protocol/requests.js";
import type { Settings } from "../settings/setup.js";
import type { Attempt } from "../sources/attempt.js";
import { exportedNames } from "./exported-names.js";
import { KeptComponents } from "./kept-components.js";
import { followOf, graphOrNeeds, untilDecided } from "./rounds.js";
import { asInOutage, SlowOrigins } from "./slow-origins.js";

type Result = Admission | Denied;

/** How long a file that could not be made is not tried again. */
const RETRY_MS = 5000;

export class ClientModules {
  readonly #gate: Gate;
  readonly #settings: Settings;
  readonly #fill: Fill;
  readonly #bundles: Bundles;
  readonly #slowOrigins = new SlowOrigins();
  readonly #kept: KeptComponents;
  readonly #rebuilds = new Map<string, Promise<Uint8Array | undefined>>();
  #generation = 0;

  constructor(gate: Gate, settings: Settings, fill: Fill) {
    this.#gate = gate;
    this.#settings = settings;
    this.#fill = fill;
    this.#bundles = new Bundles(settings, gate);
    this.#kept = new KeptComponents(gate, this.#bundles);
  }

  policyReplaced(): void {
    this.#generation++;
    this.#bundles.policyReplaced();
    this.#kept.decideAgain();
  }

  /** Admits an import for a page. If the origin is late, it takes the stored version as it would in an outage. */
  admitForPage(request: GateRequest, attempt: Attempt): Promise<Result> {
    const stored = (): Result | undefined => {
      const again = this.#gate.attempt(request, attempt.options);
      const inBrowser = { ...request, rendering: request.rendering && ("browser" as const) };
      // A denial here would only say that the origin is late, so it is not recorded.
      const { violations } = runBlocking(
        untilDecided(again, "none", asInOutage, () =>
          graphOrNeeds(this.#gate.decide([inBrowser], this.#gate.sources.forWalk(again))),
        ),
      );
      return violations.length > 0 ? undefined : runBlocking(this.#admit(request, again, asInOutage));
    };
    const key = `${request.parent} ${request.rendering} ${linkKey(request)}`;
    return this.#slowOrigins.admit(key, () => runAsync(this.#admit(request, attempt, this.#fill)), stored);
  }

  /** The bundle behind the proxy of a module that was imported with the type `client`. */
  async bundleOf(proxy: Instance): Promise<ClientBundle> {
    const root = proxy.links[0]?.instance;
    if (root?.loadTarget !== "client") throw new Error("Only a client module can be bundled.");
    return (await this.#bundles.build(root)).bundle;
  }

  async component(asked: ComponentRequest): Promise<ComponentAnswer> {
    const { mode, version, specifier } = asked;
    const followed = { ...followedComponent(asked), version };
    const request: GateRequest = { ...followed, mode, loadTarget: "client", rendering: "server" };
    const { policy } = this.#gate;
    const isOverridden =
      policy.localOverrides !== undefined &&
      catchRefusal(() => policy.isOverride(this.#gate.targetOf(specifier))) === true;
    const about = {
      generation: this.#generation,
      changesPath: isOverridden ? `${this.#settings.publicPath}changes` : undefined,
    };
    const result = await this.admitForPage(request, this.#gate.attempt(request, freshnessOf(request)));
    const answer = "denial" in result ? result : await this.#bundled(result, asked);
    if ("denial" in answer) this.#warn(answer.denial);
    return { ...answer, ...about };
  }

  noteGood(followed: Followed): void {
    this.#kept.noteGood(followed);
  }

  async serverScripts(version: string): Promise<string[] | undefined> {
    const root = this.#kept.rootOf(version);
    return root?.rendering === "server"
      ? (await this.#bundles.build(root)).serverScripts.map(String)
      : undefined;
  }

  withdrawn(versions: string[]): { generation: number; withdrawn: string[] } {
    return { generation: this.#generation, withdrawn: versions.filter((each) => !this.#kept.rootOf(each)) };
  }

  /** `url` is a path with its query. */
  async file(url: string): Promise<Uint8Array | undefined> {
    const prefix = new URL(this.#settings.publicPath, "http://localhost").pathname;
    const [name = "", query = ""] = url.slice(prefix.length).split("?");
    if (!url.startsWith(prefix) || !mediaTypeOfFile(name)) return undefined;
    const held = this.#bundles.read(name);
    const source = held === undefined ? this.#bundles.urls.sourceOf(name, query) : undefined;
    const bytes = source ? await this.#rebuildOnce(name, source) : held;
    // A copy, so that the caller cannot change what is held.
    return bytes ? new Uint8Array(bytes) : undefined;
  }

  *#admit(request: GateRequest, attempt: Attempt, fill: Fill): Steps<Result> {
    const gate = this.#gate;
    const result = yield* untilDecided<Result>(attempt, followOf(request), fill, () =>
      gate.admit(request, attempt),
    );
    if ("denial" in result && result.isOnlyForSsr) {
      this.#warn(result.denial, `${redactUrl(request.specifier)} is rendered only in the browser. `);
      return yield* this.#admit({ ...request, rendering: "browser" }, attempt, fill);
    }
    // With no pause after the gate's commit, in which another import could free these instances.
    const root = "denial" in result ? undefined : result.link.instance;
    if (root?.rendering) this.#kept.add(root, request);
    return result;
  }

  async #bundled(
    { link, versionStatus }: Admission,
    asked: ComponentRequest,
  ): Promise<AdmittedComponent | { denial: Denial }> {
    const root = link.instance;
    const failed = (reason: string, hint: string): { denial: Denial } => ({
      denial: toDenial(
        { refusal: refuse("COMPONENT_FAILED", root?.module.url ?? "", reason, hint) },
        undefined,
      ),
    });
    if (!root)
      return failed(`The policy maps ${asked.specifier} to local code.`, "Import and render that directly.");
    const isLastGood =
      asked.mode === "last-good" || this.#gate.sources.lastGood.isKept(followedComponent(asked));
    let build: Build;
    try {
      build = await this.#bundles.build(root);
    } catch (error) {
      if (error instanceof ExtmodError) return { denial: { ...error } };
      return failed(messageOf(error), "Ask its publisher to fix the code.");
    }
    const { names, isComplete } = exportedNames(root);
    if (isComplete && !names.has(asked.exportName))
      return failed(
        `${root.module.url} has no export ${quoted(asked.exportName)}.`,
        `Pass one that it has as the option "export": ${[...names].join(", ") || "it has none"}.`,
      );
    const rule = root.module.listing && root.module.hops.at(-1)?.rule;
    return {
      version: root.url,
      bundle: build.bundle,
      styles: build.styles,
      isSsr: root.rendering === "server",
      release: rule && entrySetting(rule, "releases")?.key,
      sequence: versionStatus?.sequence,
      expires: versionStatus?.expires,
      isLastGood,
    };
  }

  #warn(denial: Denial, lead = ""): void {
    const { code, url, reason, hint } = denial;
    this.#gate.stores.log.warn(lead + describeDenial(denial), { code, url, reason, hint });
  }

  #rebuildOnce(name: string, source: FileSource): Promise<Uint8Array | undefined> {
    const known = this.#rebuilds.get(name);
    if (known) return known;
    const generation = this.#generation;
    const rebuild = this.#rebuild(name, source)
      .catch(() => undefined)
      .then((bytes) => {
        if (bytes) this.#rebuilds.delete(name);
        else setTimeout(() => this.#rebuilds.delete(name), RETRY_MS).unref();
        return generation === this.#generation ? bytes : undefined;
      });
    this.#rebuilds.set(name, rebuild);
    return rebuild;
  }

  /** Another process has put this file in a page. It is served only if the same bytes come out here. */
  async #rebuild(name: string, { url, type }: FileSource): Promise<Uint8Array | undefined> {
    const request: GateRequest = {
      specifier: url,
      type,
      mode: "dynamic",
      loadTarget: "client",
      rendering: "browser",
    };
    // That process may have seen a newer version than this one has.
    const attempt = this.#gate.attempt(request, { alwaysRevalidates: true, longestFreshMs: 0 });
    const result = await this.admitForPage(request, attempt);
    const root = "denial" in result ? undefined : result.link.instance;
    if (!root) return undefined;
    const { module } = root;
    if (type === "bytes" && assetNameOf(module.content, module.url) === name) return module.content.bytes;
    return (await this.#bundles.build(root)).files.get(name);
  }
}
