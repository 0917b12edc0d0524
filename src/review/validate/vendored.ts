import { existsSync } from "node:fs";
import path from "node:path";
import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { pinMismatch } from "../../core/pins.js";
import type { SourceContext } from "../../sources/stores.js";
import { wantedFiles } from "../vendor/collect.js";
import type { Manifest } from "../vendor/manifest.js";
import { GIT_FILES, MANIFEST, readManifest } from "../vendor/manifest.js";
import type { PolicyFinding } from "./lint.js";

const MOST_FINDINGS = 20;

/** Where the vendor folder is not what `extmod vendor` would write now. */
export function vendorFindings({ policy, vendor }: SourceContext): PolicyFinding[] {
  if (!vendor) return [];
  const folder = policy.resolvePath(policy.document.vendor as string);
  const findings: PolicyFinding[] = [];
  const report = (id: string, name: string, flaw: string): void => {
    const message = `${shortPath(path.join(folder, name))} ${flaw}. To fix it: extmod vendor`;
    findings.push({ level: "error", id, path: ["vendor"], message });
  };
  let manifest: Manifest | undefined;
  try {
    manifest = readManifest(folder, policy);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    findings.push({ level: "error", id: "vendor-changed", path: ["vendor"], message: error.message });
  }
  const wanted = wantedFiles(policy);
  if (!existsSync(folder)) {
    report("vendor-stale", "", "is missing");
    return findings;
  }
  for (const name of [MANIFEST, ...GIT_FILES])
    if (!existsSync(path.join(folder, name))) report("vendor-stale", name, "is missing");
  for (const [name, { url, hops, isBundle }] of wanted) {
    const content = vendor.read(url, policy.limits[isBundle ? "bundleBytes" : "moduleBytes"]);
    const written = manifest?.get(name)?.integrity;
    const isAsWritten = content?.digest === written;
    if (!content) report("vendor-stale", name, `is missing, so ${url} needs the network`);
    else if (isBundle ? written === undefined || isAsWritten : !pinMismatch(hops, content)) continue;
    else if (isAsWritten) report("vendor-stale", name, `is of an earlier pin of ${url}`);
    else report("vendor-changed", name, `has been changed, and is not what was vendored for ${url}`);
  }
  for (const name of manifest?.keys() ?? [])
    if (!wanted.has(name) && existsSync(path.join(folder, name)))
      report("vendor-stale", name, "is no longer pinned");
  const rest = findings.splice(MOST_FINDINGS);
  if (rest[0])
    findings.push({
      ...rest[0],
      message: `The same goes for ${count(rest.length, "more file")} in ${shortPath(folder)}.`,
    });
  return findings;
}
