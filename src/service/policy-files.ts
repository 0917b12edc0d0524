import { readFileSync, statSync } from "node:fs";
import path from "node:path";
import type { Log } from "../common/messages/log.js";
import { Problem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { type PolicyDocument, signerFilesOf } from "../core/policy/document.js";
import type { LayerSource } from "../core/policy/layer.js";
import type { PolicySource } from "../core/policy/source.js";
import { restrictsLocalFiles } from "./hook-settings.js";

/** The hooks, the store and Node's flags are set up from these once. */
const READ_AT_START: Record<string, (document: PolicyDocument) => unknown> = {
  '"policy.onerror"': ({ policy }) => policy.onerror ?? "data",
  'the names in "imports" and "importScopes"': ({ imports, importScopes }) => [imports, importScopes],
  '"permissions"': ({ permissions }) => permissions,
  '"vendor"': ({ vendor }) => vendor,
  '"client"': ({ client }) => client,
};

function stateOf(file: string): string {
  try {
    const { mtimeMs, ctimeMs, size, ino } = statSync(file);
    return `${mtimeMs} ${ctimeMs} ${size} ${ino}`;
  } catch {
    return "unreadable";
  }
}

function isUnchanged({ file, bytes }: LayerSource): boolean {
  try {
    return file === undefined || readFileSync(file).equals(bytes as Uint8Array);
  } catch {
    return false;
  }
}

const layersOf = (source: PolicySource): LayerSource[] => [source, ...(source.baselines ?? [])];

/**
 * Notices changes to the baseline files of a running process, and with `--watch-policy` to its policy file too.
 * It compares file states on a timer, because `fs.watch` misses a file that is replaced through a symbolic link,
 * as Kubernetes does it.
 */
export class PolicyFiles {
  /** The last valid policy, without its published baselines. */
  source: PolicySource;
  readonly #watchesProject: boolean;
  readonly #log: Log;
  /** Unset until the first check, since a file may have changed before this was made. */
  #layerStates: string | undefined;
  #keyStates: string;
  /** A file that the last change named and that was unusable may be put right by itself. */
  #problem: string | undefined;

  constructor(source: PolicySource, watchesProject: boolean, log: Log) {
    this.source = source;
    this.#watchesProject = watchesProject;
    this.#log = log;
    this.#keyStates = this.#statesOfKeys();
  }

  /** Reads what has changed. Gives whether `source` is new, and whether a key file is. */
  check(): { hasChanged: boolean; hasNewKeys: boolean } {
    const keyStates = this.#statesOfKeys();
    const hasNewKeys = keyStates !== this.#keyStates;
    const layerStates = String(this.#watched().map(({ file }) => file && stateOf(file)));
    const mayDiffer = layerStates !== this.#layerStates || this.#problem !== undefined;
    this.#layerStates = layerStates;
    const isSame = !mayDiffer || this.#watched().every(isUnchanged);
    if (isSame) this.#problem = undefined;
    const hasChanged = !isSame && this.#read();
    this.#keyStates = hasChanged ? this.#statesOfKeys() : keyStates;
    return { hasChanged, hasNewKeys };
  }

  #watched(): LayerSource[] {
    return layersOf(this.source).slice(this.#watchesProject ? 0 : 1);
  }

  #statesOfKeys(): string {
    const files = ({ document, folder }: LayerSource): string[] =>
      signerFilesOf(document).map((written) => path.resolve(folder, written));
    return String(this.#watched().flatMap(files).map(stateOf));
  }

  #read(): boolean {
    const { readPolicyFile } = require("../policy/load.js") as typeof import("../policy/load.js");
    const { withBaselineFiles } =
      require("../policy/baselines.js") as typeof import("../policy/baselines.js");
    const before = this.source;
    try {
      const { document, folder, bytes } =
        this.#watchesProject && before.file ? readPolicyFile(before.file) : before;
      this.source = withBaselineFiles({ ...before, document, folder, bytes });
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      if (error.message !== this.#problem)
        this.#log.write("error", `The last valid policy stays in force. ${error.message}`);
      this.#problem = error.message;
      return false;
    }
    this.#problem = undefined;
    this.#announce(before);
    return true;
  }

  #announce(before: PolicySource): void {
    const changed = layersOf(before)
      .filter((layer) => this.#watchesProject || layer !== before)
      .filter((layer) => !isUnchanged(layer));
    const names = changed.map(({ file }) => shortPath(file as string)).join(" and ");
    this.#log.write("info", `The change to ${names} is now in force.`);
    const differs = (read: (document: PolicyDocument) => unknown): boolean =>
      JSON.stringify(read(before.document)) !== JSON.stringify(read(this.source.document));
    const late = Object.entries(READ_AT_START).flatMap(([name, read]) => (differs(read) ? name : []));
    if (restrictsLocalFiles(this.source) && !restrictsLocalFiles(before))
      late.push("the rules for local files");
    if (late.length > 0)
      this.#log.write("warn", `A running process cannot change ${late.join(", ")}. Restart it for that.`);
  }
}
