import { readFileSync } from "node:fs";
import path from "node:path";
import { stateOf } from "../common/files/file-state.js";
import type { Log } from "../common/messages/log.js";
import { Problem } from "../common/messages/problem.js";
import { shortPath } from "../common/relative-paths.js";
import { type PolicyDocument, signerFilesOf } from "../core/policy/document.js";
import type { LayerSource } from "../core/policy/layer.js";
import {
  allSources,
  type BaselineSource,
  type PolicySource,
  whatForbidsOverrides,
} from "../core/policy/source.js";
import { restrictsLocalFiles } from "./hook-settings.js";

/** The hooks, the store and Node's flags are set up from these once. */
const READ_AT_START: Record<string, (document: PolicyDocument) => unknown> = {
  '"policy.onerror"': ({ policy }) => policy.onerror ?? "data",
  'the names in "imports" and "importScopes"': ({ imports, importScopes }) => [imports, importScopes],
  '"permissions"': ({ permissions }) => permissions,
  '"vendor"': ({ vendor }) => vendor,
  '"client"': ({ client }) => client,
};

function isUnchanged({ file, bytes }: LayerSource): boolean {
  try {
    return file === undefined || readFileSync(file).equals(bytes as Uint8Array);
  } catch {
    return false;
  }
}

/**
 * Notices changes to the baseline files of a running process, and with `--watch-policy` to its policy file too.
 * Each file keeps its own last valid version, so that a broken one holds up no revocation in another. It compares
 * file states on a timer, because `fs.watch` misses a file that is replaced through a symbolic link, as Kubernetes
 * does it.
 */
export class PolicyFiles {
  /** The last valid policy, without its published baselines. */
  source: PolicySource;
  readonly #watchesProject: boolean;
  readonly #log: Log;
  /** The last valid version of each baseline, by the path that names it. */
  #baselines: Map<string | undefined, BaselineSource>;
  /** The state of each file that was last tried. It is unset at first, since a file may have changed already. */
  #tried: Map<string, string> | undefined;
  #keyStates: string;
  #problems = new Set<string>();

  constructor(source: PolicySource, watchesProject: boolean, log: Log) {
    this.source = source;
    this.#watchesProject = watchesProject;
    this.#log = log;
    this.#baselines = new Map(source.baselines?.map((baseline) => [baseline.file, baseline]));
    this.#keyStates = this.#statesOfKeys();
  }

  /** Reads what has changed. Gives whether `source` is new, and whether a key file is. */
  check(): { hasChanged: boolean; hasNewKeys: boolean } {
    const keyStates = this.#statesOfKeys();
    const hasNewKeys = keyStates !== this.#keyStates;
    const isUntouched = this.#tried && [...this.#tried].every(([file, state]) => stateOf(file) === state);
    const hasChanged = !isUntouched && this.#read();
    this.#keyStates = hasChanged ? this.#statesOfKeys() : keyStates;
    return { hasChanged, hasNewKeys };
  }

  #statesOfKeys(): string {
    const files = ({ document, folder }: LayerSource): string[] =>
      signerFilesOf(document).map((written) => path.resolve(folder, written));
    const watched = allSources(this.source).slice(this.#watchesProject ? 0 : 1);
    return String(watched.flatMap(files).map(stateOf));
  }

  #read(): boolean {
    const before = this.source;
    const problems = new Set<string>();
    const orLastValid = <Layer>(last: Layer | undefined, read: () => Layer): Layer => {
      try {
        return read();
      } catch (error) {
        if (!(error instanceof Problem) || !last) throw error;
        problems.add(error.message);
        return last;
      }
    };
    const now = orLastValid(before, () => this.#readEach(orLastValid));
    for (const problem of problems)
      if (!this.#problems.has(problem))
        this.#log.write("error", `The last valid version of a policy file stays in force. ${problem}`);
    this.#problems = problems;
    const [had, has] = [allSources(before), allSources(now)];
    const changed = has.filter(({ document }) => !had.some((layer) => layer.document === document));
    if (changed.length === 0) return false;
    this.source = now;
    this.#announce(before, changed);
    return true;
  }

  #readEach(orLastValid: <Layer>(last: Layer | undefined, read: () => Layer) => Layer): PolicySource {
    const { baselineFileOf, readBaselineFile, withBaselineFiles } =
      require("../policy/baselines.js") as typeof import("../policy/baselines.js");
    const tried = new Map<string, string>();
    const baselines = new Map<string | undefined, BaselineSource>();
    this.#tried = tried;
    // A version counts as valid only if the baseline that it names can be read too.
    const newest = <Layer extends LayerSource>(
      file: string,
      last: Layer | undefined,
      read: () => Layer,
    ): Layer => {
      const isInCycle = tried.has(file);
      if (!isInCycle) tried.set(file, stateOf(file));
      return orLastValid(last, () => {
        const layer = last && isUnchanged(last) ? last : read();
        const next = baselineFileOf(layer);
        if (next !== undefined && !isInCycle) baselineAt(next);
        return layer;
      });
    };
    const baselineAt = (file: string): BaselineSource => {
      const baseline =
        baselines.get(file) ?? newest(file, this.#baselines.get(file), () => readBaselineFile(file));
      baselines.set(file, baseline);
      return baseline;
    };
    const { source } = this;
    const file = this.#watchesProject ? source.file : undefined;
    const readProject = (): PolicySource => {
      const { readPolicyFile } = require("../policy/load.js") as typeof import("../policy/load.js");
      const { document, folder, bytes } = readPolicyFile(file as string);
      return { ...source, document, folder, bytes };
    };
    const now = withBaselineFiles(file ? newest(file, source, readProject) : source, baselineAt);
    this.#baselines = baselines;
    return now;
  }

  #announce(before: PolicySource, changed: LayerSource[]): void {
    const names = changed.map(({ file }) => shortPath(file as string)).join(" and ");
    this.#log.write("info", `The change to ${names} is now in force.`);
    const cause = before.localOverrides && !whatForbidsOverrides(before) && whatForbidsOverrides(this.source);
    if (cause) this.#log.write("warn", `--override no longer applies, because ${cause} forbids it.`);
    const differs = (read: (document: PolicyDocument) => unknown): boolean =>
      JSON.stringify(read(before.document)) !== JSON.stringify(read(this.source.document));
    const late = Object.entries(READ_AT_START).flatMap(([name, read]) => (differs(read) ? name : []));
    if (restrictsLocalFiles(this.source) && !restrictsLocalFiles(before))
      late.push("the rules for local files");
    if (late.length > 0)
      this.#log.write("warn", `A running process cannot change ${late.join(", ")}. Restart it for that.`);
  }
}
