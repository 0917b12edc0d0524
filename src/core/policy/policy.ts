import type { Limit } from "../../common/text.js";
import { DEFAULT_LIMITS, type Limits } from "./document.js";
import { Layer } from "./layer.js";
import type { FileNames } from "./local-entries.js";
import type { Overrides } from "./overrides.js";
import { Revocations } from "./revocations.js";
import type { Rule } from "./rule.js";
import { type BaselineSource, isStrict, type PolicySource } from "./source.js";

/**
 * The project's own policy, with the baselines that an import must pass too. Each of those files is a layer.
 *
 * Only the project says what an import means: where a name or a redirect leads, and how bytes are read.
 * Every layer can refuse it. Layers are judged one by one and never merged, because within one file the
 * nearest entry wins, and so a merge would let a project's entry override a baseline's.
 */
export class Policy extends Layer {
  readonly source: PolicySource;
  /** Every baseline, in the order of `source.baselines`. */
  readonly baselines: Layer[];
  /** This policy, and each baseline that is not report-only. */
  readonly enforced: Layer[];
  /** Those of them whose entries an import must pass. This policy comes first. */
  readonly layers: Layer[];
  /** Set when any of them asks for strict mode. */
  readonly strict: boolean;
  readonly deniesDependencies: boolean;
  /** The lowest value that a layer sets for each limit, with the defaults as the project's. */
  readonly limits: Limits;
  /** Those of every file, since `reportOnly` does not apply to them. */
  readonly revocations: Revocations;
  /** Set while `--override` is in force. */
  readonly localOverrides: Overrides | undefined;
  readonly #fileNames: FileNames;

  constructor(source: PolicySource, fileNames: FileNames, localOverrides?: Overrides) {
    super(source, fileNames);
    const { baselines = [] } = source;
    this.source = source;
    this.#fileNames = fileNames;
    this.baselines = baselines.map((baseline) => new Layer(baseline, fileNames, baseline.name));
    const those = (test: (baseline: BaselineSource) => boolean): Layer[] =>
      this.baselines.filter((_, index) => test(baselines[index] as BaselineSource));
    this.enforced = [this, ...those(({ isReportOnly }) => !isReportOnly)];
    this.layers = [this, ...those(({ isReportOnly, restrictsUrls }) => restrictsUrls && !isReportOnly)];
    this.usesSignatures = this.layers.some(({ usesSignatures }) => usesSignatures);
    this.isolates = this.layers.some(({ isolates }) => isolates);
    this.strict = isStrict(source);
    this.deniesDependencies = this.enforced.some(({ document }) => document.denyDependencies?.length);
    this.localOverrides = localOverrides;
    this.revocations = new Revocations([this, ...this.baselines], localOverrides);
    this.limits = { ...DEFAULT_LIMITS, ...source.document.limits };
    for (const { document } of this.enforced)
      for (const [name, value] of Object.entries(document.limits ?? {}) as [keyof Limits, number][])
        this.limits[name] = Math.min(this.limits[name], value);
  }

  override ruleFor(url: string, isRequested = true): Rule | undefined {
    return this.localOverrides?.ruleFor(url) ?? super.ruleFor(url, isRequested);
  }

  /** Whether `url` is a local URL that an override in force has put in the place of another. */
  isOverride(url: string): boolean {
    return this.localOverrides?.originalOf(url) !== undefined;
  }

  /** Whether a local URL is among `hops`. Nothing of such a module may be kept for a later run. */
  hasOverride(hops: { url: string }[]): boolean {
    return this.localOverrides !== undefined && hops.some(({ url }) => this.isOverride(url));
  }

  /** A limit, with the setting that raises it and the layer that has that setting. */
  limit(name: keyof Limits): Limit & { layer: string | undefined } {
    const value = this.limits[name];
    const layer = this.enforced.findLast(({ document }) => document.limits?.[name] === value)?.name;
    return { value, setting: `"limits.${name}" in ${layer ?? "the policy"}`, layer };
  }

  /** The names of the report-only baselines that have a rule to report on. */
  get reportOnly(): string[] {
    const hasRules = ({ restrictsUrls, document }: BaselineSource): boolean =>
      restrictsUrls || !!(document.strict || document.denyDependencies || document.limits);
    return (this.source.baselines ?? [])
      .filter((baseline) => baseline.isReportOnly && hasRules(baseline))
      .map(({ name }) => name);
  }

  /** The policy as it would be if one report-only baseline were enforced. */
  enforcing(name: string): Policy {
    const baselines = this.source.baselines?.map((baseline) =>
      baseline.name === name ? { ...baseline, isReportOnly: false } : baseline,
    );
    return new Policy({ ...this.source, baselines }, this.#fileNames);
  }
}
