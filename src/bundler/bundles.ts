import { mkdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { removeFile, writeAtomically } from "../common/files/write.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { isRefusal, type Refusal } from "../common/messages/refusal.js";
import { Content } from "../core/content.js";
import type { Instance } from "../core/graph.js";
import { describeDenial } from "../errors.js";
import type { Gate } from "../gate/gate.js";
import { reachableFrom } from "../gate/versions.js";
import type { ClientBundle } from "../protocol/gate-calls.js";
import type { Settings } from "../settings/setup.js";
import { BUNDLE_NAME } from "../store/clear.js";
import { browserWarning } from "./browser-warning.js";
import { buildBundle } from "./build-bundle.js";

function nameOf(content: Content): string {
  return `${content.hex("sha384").slice(0, 32)}.js`;
}

/** Builds each version of a client module once, always from its verified sources. */
export class Bundles {
  readonly #settings: Settings;
  readonly #log: Log;
  readonly #gate: Gate;
  readonly #builds = new Map<Instance, Promise<ClientBundle>>();
  readonly #files = new Map<string, { bytes: Buffer; root: Instance }>();

  constructor(settings: Settings, gate: Gate) {
    this.#settings = settings;
    this.#log = gate.stores.log;
    this.#gate = gate;
  }

  async build(proxy: Instance): Promise<ClientBundle> {
    const root = proxy.links[0]?.instance;
    if (root?.loadTarget !== "client") throw new Error("Only a client module can be bundled.");
    this.#requireUnrevoked(root);
    const build = this.#builds.get(root) ?? this.#build(root);
    this.#builds.set(root, build);
    return build;
  }

  /** The bundle at a URL path. One that another process wrote is served only if its name is its hash. */
  read(urlPath: string): Uint8Array | undefined {
    const { publicPath, bundleDir } = this.#settings;
    const prefix = new URL(publicPath, "http://localhost").pathname;
    const name = urlPath.slice(prefix.length);
    if (!urlPath.startsWith(prefix) || !BUNDLE_NAME.test(name)) return undefined;
    const own = this.#files.get(name);
    if (own) return this.#revocationOf(own.root) ? undefined : new Uint8Array(own.bytes);
    try {
      const bytes = readFileSync(path.join(bundleDir, name));
      return nameOf(new Content(bytes)) === name ? new Uint8Array(bytes) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Deletes the file of each bundle that holds revoked code, so that no other server hands it out. */
  deleteRevoked(): void {
    for (const [name, { root }] of this.#files) {
      if (!this.#revocationOf(root)) continue;
      const file = path.join(this.#settings.bundleDir, name);
      this.#builds.delete(root);
      try {
        removeFile(file);
      } catch (error) {
        this.#log.warn(`${file} holds revoked code, and cannot be deleted (${messageOf(error)}). Delete it.`);
      }
    }
  }

  #revocationOf({ url }: Instance): Refusal | undefined {
    return this.#gate.loaded.revoked.refusalOfVersion(this.#gate.policy, url);
  }

  #requireUnrevoked(root: Instance): void {
    const refusal = this.#revocationOf(root);
    if (refusal) throw this.#denial(refusal);
  }

  #denial(refusal: Refusal): Error {
    return new Error(describeDenial(this.#gate.commit.deny({ refusal }, undefined, { kind: "client" })));
  }

  async #build(root: Instance): Promise<ClientBundle> {
    const { bundleDir, publicPath, projectDirs } = this.#settings;
    const warning = browserWarning(
      root.module.url,
      [...reachableFrom(root, true)].map(({ module }) => module.url),
    );
    if (warning) this.#log.warn(warning);
    const code = await buildBundle(root, projectDirs[0] as string).catch((failure: unknown) => {
      const error = isRefusal(failure) ? this.#denial(failure) : failure;
      this.#log.write("error", messageOf(error));
      throw error;
    });
    const content = new Content(Buffer.from(code));
    const name = nameOf(content);
    this.#files.set(name, { bytes: content.bytes, root });
    try {
      mkdirSync(bundleDir, { recursive: true });
      writeAtomically(path.join(bundleDir, name), content.bytes);
    } catch (error) {
      this.#log.warn(
        `Bundles cannot be written to ${bundleDir} (${messageOf(error)}). Only the handlers of extmod/server can serve them.`,
      );
    }
    // A revocation may have come while it was built.
    this.deleteRevoked();
    this.#requireUnrevoked(root);
    return { name, src: publicPath + name, integrity: content.digest };
  }
}
