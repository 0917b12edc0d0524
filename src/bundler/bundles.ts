import { mkdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { removeFile, writeAtomically } from "../common/files/write.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { isRefusal, type Refusal } from "../common/messages/refusal.js";
import { Content } from "../core/content.js";
import type { Instance } from "../core/graph.js";
import { isSharedPackage } from "../core/policy/shared-packages.js";
import { ExtmodError } from "../errors.js";
import type { Gate } from "../gate/gate.js";
import { reachableFrom } from "../gate/versions.js";
import type { Settings } from "../settings/setup.js";
import { browserWarning, unservedAssetWarnings } from "./browser-warning.js";
import { type Build, type BuildOptions, buildBundle } from "./build-bundle.js";
import { FileUrls, hashInName } from "./file-names.js";

/** Builds each version of a client module once, always from its verified sources, and holds the files. */
export class Bundles {
  urls: FileUrls;
  readonly #settings: Settings;
  readonly #log: Log;
  readonly #gate: Gate;
  readonly #builds = new Map<Instance, Promise<Build>>();
  /** Each file, with the client modules whose bundles have it. */
  readonly #files = new Map<string, { bytes: Buffer; roots: Set<Instance> }>();

  constructor(settings: Settings, gate: Gate) {
    this.urls = new FileUrls(settings.publicPath, gate.policy.document);
    this.#settings = settings;
    this.#log = gate.stores.log;
    this.#gate = gate;
  }

  /** Throws an `ExtmodError` when the bundle is refused. */
  async build(root: Instance): Promise<Build> {
    this.#requireUnrevoked(root);
    const build = this.#builds.get(root) ?? this.#build(root);
    this.#builds.set(root, build);
    return build;
  }

  /** Null for a file that holds revoked code. One that another process wrote is given only if its name is its hash. */
  read(name: string): Uint8Array | undefined | null {
    const own = this.#files.get(name);
    if (own) return this.#isRevoked(own.roots) ? null : own.bytes;
    try {
      const bytes = readFileSync(path.join(this.#settings.bundleDir, name));
      return name.startsWith(hashInName(new Content(bytes))) ? bytes : undefined;
    } catch {
      return undefined;
    }
  }

  /** Components are built again, so that this process makes the same files as one that starts on the new policy. */
  policyReplaced(): void {
    this.urls = new FileUrls(this.#settings.publicPath, this.#gate.policy.document);
    for (const root of this.#builds.keys()) if (root.rendering) this.#builds.delete(root);
    this.#deleteRevoked();
  }

  /** Deletes each file that holds revoked code, so that no other server hands it out. */
  #deleteRevoked(): void {
    for (const [name, { roots }] of this.#files) {
      if (!this.#isRevoked(roots)) continue;
      for (const root of roots) this.#builds.delete(root);
      this.#delete(name, "holds revoked code");
    }
  }

  /** Frees an old version. Its files go too, because nothing could tell any more whether they are revoked. */
  drop(root: Instance): void {
    this.#builds.delete(root);
    for (const [name, { roots }] of this.#files) {
      if (!roots.delete(root) || roots.size > 0) continue;
      this.#files.delete(name);
      this.#delete(name, "is out of use");
    }
  }

  #delete(name: string, why: string): void {
    const file = path.join(this.#settings.bundleDir, name);
    try {
      removeFile(file);
    } catch (error) {
      this.#log.warn(`${file} ${why}, and cannot be deleted (${messageOf(error)}). Delete it.`);
    }
  }

  #revocationOf({ url }: Instance): Refusal | undefined {
    return this.#gate.loaded.revoked.refusalOfVersion(this.#gate.policy, url);
  }

  /** A file that an unrevoked module has too holds nothing revoked. */
  #isRevoked(roots: Set<Instance>): boolean {
    return [...roots].every((root) => this.#revocationOf(root));
  }

  #requireUnrevoked(root: Instance): void {
    const refusal = this.#revocationOf(root);
    if (refusal) throw this.#denial(refusal);
  }

  #denial(refusal: Refusal): ExtmodError {
    return new ExtmodError(this.#gate.commit.deny({ refusal }, undefined, { kind: "client" }));
  }

  async #build(root: Instance): Promise<Build> {
    const graph = [...reachableFrom(root, true)];
    const warning = browserWarning(
      root.module.url,
      graph.map(({ module }) => module.url),
    );
    for (const each of [warning ?? [], unservedAssetWarnings(graph)].flat()) this.#log.warn(each);
    const { projectDirs, publicPath } = this.#settings;
    const [{ client }, urls] = [this.#gate.policy.document, this.urls];
    // An app that uses the type `client` may serve its files by their plain names.
    const isComponent = root.rendering !== undefined;
    const options: BuildOptions = {
      projectDir: projectDirs[0] as string,
      isShared: (specifier) => isSharedPackage(specifier, client?.shared, isComponent),
      urlOf: (name, source) => (isComponent ? urls.urlOf(name, source) : publicPath + name),
    };
    const build = await buildBundle(root, options).catch((failure: unknown) => {
      const error = isRefusal(failure) ? this.#denial(failure) : failure;
      this.#log.write("error", messageOf(error));
      throw error;
    });
    // It may have been dropped or revoked while it was built.
    if (this.#builds.has(root)) this.#hold(root, build.files);
    this.#deleteRevoked();
    this.#requireUnrevoked(root);
    return build;
  }

  #hold(root: Instance, files: Build["files"]): void {
    const { bundleDir } = this.#settings;
    for (const [name, bytes] of files)
      this.#files.set(name, {
        bytes,
        roots: (this.#files.get(name)?.roots ?? new Set<Instance>()).add(root),
      });
    // A later run, with no override, would serve what it finds on the disk.
    const { policy } = this.#gate;
    if ([...reachableFrom(root, true)].some(({ module }) => policy.hasOverride(module.hops))) return;
    try {
      mkdirSync(bundleDir, { recursive: true });
      for (const [name, bytes] of files) writeAtomically(path.join(bundleDir, name), bytes);
    } catch (error) {
      this.#log.warn(
        `Bundles cannot be written to ${bundleDir} (${messageOf(error)}). Only the handlers of extmod/server can serve them.`,
      );
    }
  }
}
