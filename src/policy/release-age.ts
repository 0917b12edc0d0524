import { parseSpan } from "../common/time-span.js";
import type { Policy } from "../core/policy/policy.js";

export interface ReleaseAge {
  milliseconds: number;
  /** As it is written, such as `3d`. */
  text: string;
  /** The baseline that demands it, unless the project does. */
  baseline: string | undefined;
}

const HOW_TO_WRITE = 'Write a number and a unit, as in "12h", "3d" or "2w".';

/** Why a value is no `minimumReleaseAge`, if it is not. */
export function releaseAgeFlaw(value: string | number): string | undefined {
  if (/^\s*[\d.]+\s*$/.test(String(value)))
    return `This duration has no unit. npm would read it as days, and pnpm as minutes. ${HOW_TO_WRITE}`;
  if (/\d ?M\s*$/.test(String(value))) return `"M" could mean minutes or months. ${HOW_TO_WRITE}`;
  return Number.isFinite(parseSpan(String(value), ""))
    ? undefined
    : `This is not a duration. ${HOW_TO_WRITE}`;
}

/** The longest age that any of `layers` demands. */
export function releaseAgeOf(layers: Policy["enforced"]): ReleaseAge | undefined {
  const ages = layers.flatMap(({ name, document: { minimumReleaseAge: text } }): ReleaseAge[] =>
    text === undefined ? [] : [{ milliseconds: parseSpan(text, "") as number, text, baseline: name }],
  );
  return ages
    .filter(({ milliseconds }) => milliseconds > 0)
    .sort((a, b) => a.milliseconds - b.milliseconds)
    .at(-1);
}
