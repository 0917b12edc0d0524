import { withoutFragment, withoutQuery } from "../../common/url/address.js";
import type { DependencyMap } from "./document.js";
import type { Target } from "./specifiers.js";
import { findKey, lenientKey, targetKey } from "./specifiers.js";

type Value = DependencyMap[string];

/** One module's `dependencies` map, with each key in the spelling of `targetKey`. */
export class ResolvedMap {
  readonly #values = new Map<string, Value>();
  readonly #lenientValues = new Map<string, Value>();

  /** `parse` reads a key as the module's own specifier. */
  constructor(map: DependencyMap, parse: (specifier: string) => Target) {
    for (const [written, value] of Object.entries(map)) {
      const stem = written.endsWith("/") ? parse(written.slice(0, -1)) : undefined;
      const key = stem?.kind === "builtin" ? `${stem.url}/` : targetKey(parse(written));
      setStricter(this.#values, key, value);
      setStricter(this.#lenientValues, lenientKey(key), value);
    }
  }

  /** `true`, `false`, or a specifier to load instead. Undefined when no key covers the target. */
  find(target: Target): boolean | string | undefined {
    const wanted = targetKey(target);
    const key = findKey(this.#values, wanted);
    if (key === undefined) return undefined;
    if (key !== wanted && this.#isDodging(wanted, key)) return false;
    const value = this.#values.get(key);
    return typeof value === "string" ? value + wanted.slice(key.length) : value === true;
  }

  /** Whether another spelling of what `prefix` covers would have met a nearer refusal or replacement. */
  #isDodging(wanted: string, prefix: string): boolean {
    const reading = lenientKey(wanted);
    return [withoutFragment(reading), withoutQuery(reading)].some((candidate) => {
      const key = findKey(this.#lenientValues, candidate);
      const value = key === undefined || this.#lenientValues.get(key);
      return value !== true && value !== this.#values.get(prefix);
    });
  }
}

/** Where two spellings disagree, a refusal wins over a replacement, and that over `true`. */
function setStricter(values: Map<string, Value>, key: string, value: Value): void {
  if (!value || !values.has(key) || values.get(key) === true) values.set(key, value);
}
