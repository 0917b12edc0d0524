import { redactText } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { positionOf } from "../../compile/scan.js";
import { mannersOf } from "../../compile/syntax.js";
import { isUnseen } from "../../core/decide.js";
import type { Violation } from "../../core/graph.js";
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
  const importer =
    isAbsent && violation.site.dynamic && violation.from?.loadTarget !== "client"
      ? violation.from
      : undefined;
  return importer !== undefined && mannersOf(importer.module.program.code).handlesRejections;
}

/** A URL beside a module may be a worker that it never starts. */
function isBehindWorker(violation: Violation | undefined): boolean {
  let isBehind = violation?.site.isWorker === true;
  for (let node = violation?.from; node && !isBehind; node = node.parent)
    isBehind = node.parent?.edges.find((edge) => edge.node === node)?.site.isWorker === true;
  return isBehind;
}

export function denied({ code, reason, hint, url }: Refusal, violation?: Violation): Judgement {
  const importer = violation?.from?.module;
  const line =
    importer && !isUnseen(importer) && importer.program.code === importer.program.text
      ? `:${positionOf(importer.program.code, violation.site.offset).line}`
      : "";
  const where = importer ? redactText(` (imported at ${importer.url}${line})`) : "";
  return {
    level: isBehindWorker(violation) || isOptional(violation) ? "note" : "error",
    id: code,
    url,
    message: `${reason.replace(/\.$/, "")}${where}. To fix it: ${hint}`,
  };
}
