import type { Limit } from "../../common/text.js";
import { DEFAULT_LIMITS, type Limits } from "./document.js";
import { Layer, type LayerSource } from "./layer.js";
import type { FileNames } from "./local-entries.js";

/** All that defines a policy, as plain data that can be sent to another thread. */
export interface PolicySource extends LayerSource {
  /** Strict mode, asked for from outside the file. */
  strict?: boolean;
  /** The flags and variables that widen the policy, each with its value, for the audit log. */
  overrides?: string[];
  /** Other policy files that every import must pass too. */
  furtherLayers?: LayerSource[];
}

/**
 * The project's own policy, with the list of layers that an import must pass.
 *
 * Only the project says what an import means: where a name or a redirect leads, and how bytes are read.
 * Every layer can refuse it. Layers are judged one by one and never merged, because within one file the
 * nearest entry wins, and so a merge would let a project's entry override another layer's.
 */
export class Policy extends Layer {
  readonly source: PolicySource;
  /** This policy comes first. */
  readonly layers: Layer[];
  /** Set when any layer asks for strict mode. */
  readonly strict: boolean;
  /** The lowest value that a layer sets for each limit, with the defaults as the project's. */
  readonly limits: Limits;

  constructor(source: PolicySource, fileNames: FileNames) {
    super(source, fileNames);
    this.source = source;
    const further = (source.furtherLayers ?? []).map(
      (layer, index) => new Layer(layer, fileNames, layer.file ?? `layer ${index + 2}`),
    );
    this.layers = [this, ...further];
    this.usesSignatures = this.layers.some(({ usesSignatures }) => usesSignatures);
    this.isolates = this.layers.some(({ isolates }) => isolates);
    this.strict = source.strict === true || this.layers.some(({ document }) => document.strict === true);
    this.limits = { ...DEFAULT_LIMITS, ...source.document.limits };
    for (const { document } of further)
      for (const [name, value] of Object.entries(document.limits ?? {}) as [keyof Limits, number][])
        this.limits[name] = Math.min(this.limits[name], value);
  }

  /** A limit, with the setting that raises it and the layer that has that setting. */
  limit(name: keyof Limits): Limit & { layer: string | undefined } {
    const value = this.limits[name];
    const layer = this.layers.findLast(({ document }) => document.limits?.[name] === value)?.name;
    return { value, setting: `"limits.${name}" in ${layer ?? "the policy"}`, layer };
  }
}
