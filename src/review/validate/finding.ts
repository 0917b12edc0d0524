import { redactText } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { positionOf } from "../../compile/scan.js";
import { mannersOf } from "../../compile/syntax.js";
import { isUnseen } from "../../core/decide.js";
import { siteLeadingTo, type Violation } from "../../core/graph.js";
import type { ImportSite } from "../../core/program.js";
import { isUnavailable } from "../../core/requires.js";
import type { PolicyFinding } from "./lint.js";

export interface Finding {
  level: PolicyFinding["level"];
  /** An error code, or the name of a check. */
  id: string;
  message: string;
  file: string;
  line: number;
  column: number;
  url?: string;
}

export type Judgement = Pick<Finding, "level" | "id" | "message" | "url">;

/** A library that tries an import, and falls back when that is not there. */
function isOptional(violation: Violation | undefined): boolean {
  const isAbsent = violation?.refusal.status === 404 || violation?.refusal.code === "DEPENDENCY_NOT_FOUND";
  if (isAbsent && isBehind(violation, ({ isOptional }) => isOptional)) return true;
  if (violation?.site.isRequire) return false;
  const importer =
    isAbsent && violation.site.dynamic && violation.from?.loadTarget !== "client"
      ? violation.from
      : undefined;
  return importer !== undefined && mannersOf(importer.module.program.code).handlesRejections;
}

/** Whether one of the imports that first led to a violation passes `test`. */
function isBehind(
  violation: Violation | undefined,
  test: (site: ImportSite) => boolean | undefined,
): boolean {
  const sites = [violation?.site];
  for (let node = violation?.from; node; node = node.parent) sites.push(siteLeadingTo(node));
  return sites.some((site) => site && test(site));
}

/** A URL beside a module may be a worker that it never starts, or a file that it never fetches. */
function mayBeUnused(violation: Violation | undefined): boolean {
  const isUnpinnedAsset =
    violation?.site.isAsset && (isUnavailable(violation.refusal) || violation.refusal.status);
  return Boolean(isUnpinnedAsset) || isBehind(violation, ({ isWorker }) => isWorker);
}

export function denied({ code, reason, hint, url }: Refusal, violation?: Violation): Judgement {
  const importer = violation?.from?.module;
  const line =
    importer && !isUnseen(importer) && importer.program.code === importer.program.text
      ? `:${positionOf(importer.program.code, violation.site.offset).line}`
      : "";
  const where = importer
    ? redactText(` (${violation?.site.isAsset ? "named" : "imported"} at ${importer.url}${line})`)
    : "";
  return {
    level: mayBeUnused(violation) || isOptional(violation) ? "note" : "error",
    id: code,
    url,
    message: `${reason.replace(/\.$/, "")}${where}. To fix it: ${hint}`,
  };
}
