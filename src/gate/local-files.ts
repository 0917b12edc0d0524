import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { catchRefusal, isRefusal, refuse } from "../common/messages/refusal.js";
import type { Denial } from "../errors.js";
import { Importer } from "../policy/dependencies.js";
import type { Policy } from "../policy/policy.js";
import { pinOf, refuseIfDenied } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import type { LocalImport } from "../protocol/requests.js";
import { Content } from "../verify/content.js";
import { pinMismatch } from "../verify/pins.js";
import { allowRecord } from "./records.js";
import type { Trail } from "./trail.js";

/** What the policy says of a local file's import: what to load in its place, if anything. */
export function judgeLocalImport(
  policy: Policy,
  trail: Trail,
  { specifier, parent, isRequire }: LocalImport,
): { denial: Denial } | { replacement?: string } {
  const importer = Importer.local(policy, parent);
  const result = catchRefusal(() => importer.judge(specifier, !isRequire));
  if (isRefusal(result)) return { denial: trail.deny({ refusal: result }, parent, { kind: "local" }) };
  const { target } = result;
  if (target.url === importer.parse(specifier).url) return {};
  return { replacement: target.kind === "package" ? target.specifier : target.url };
}

/** Throws a refusal unless the policy lets a local file load. Gives its content when it is pinned. */
export function checkLocalFile(policy: Policy, url: string): Content | undefined {
  const rule = policy.ruleFor(url);
  refuseIfDenied(url, rule);
  if (rule?.integrity === false) {
    const key = decidingKey(rule, "integrity");
    const reason = `The policy entry "${key}" needs a pin, and there is none for ${url}`;
    throw refuse("UNPINNED", url, reason, "extmod policy pin --local ENTRY", { rule: key });
  }
  if (!rule || pinOf({ rule }) === undefined) return undefined;
  const content = new Content(readFileSync(fileURLToPath(url)));
  const mismatch = pinMismatch([{ url, rule }], content);
  if (mismatch) throw mismatch;
  return content;
}

export function admitLocalFile(
  policy: Policy,
  trail: Trail,
  url: string,
): { denial: Denial } | { bytes?: Uint8Array } {
  const result = catchRefusal(() => {
    const content = checkLocalFile(policy, url);
    if (!content) return {};
    const record = allowRecord(url, undefined, policy.ruleFor(url)?.matches[0]?.key, "pinned", "local");
    trail.allow([{ ...record, integrity: content.digest, pinned: true }], url);
    return { bytes: content.bytes };
  });
  return isRefusal(result)
    ? { denial: trail.deny({ refusal: result }, undefined, { kind: "local" }) }
    : result;
}
