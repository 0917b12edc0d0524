import { redactText } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import type { Fault } from "../../gate/graph.js";
import { positionOf } from "../../source/scan.js";
import { mannersOf } from "../../source/syntax.js";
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
function isOptional(fault: Fault | undefined): boolean {
  const isAbsent = fault?.refusal.status === 404 || fault?.refusal.code === "DEPENDENCY_NOT_FOUND";
  const importer = isAbsent && fault.site.dynamic && fault.from?.realm !== "client" ? fault.from : undefined;
  return importer !== undefined && mannersOf(importer.module.program.code).handlesRejections;
}

/** A URL beside a module may be a worker that it never starts. */
function isBehindWorker(fault: Fault | undefined): boolean {
  let isBehind = fault?.site.isWorker === true;
  for (let node = fault?.from; node && !isBehind; node = node.parent)
    isBehind = node.parent?.edges.find((edge) => edge.node === node)?.site.isWorker === true;
  return isBehind;
}

export function denied({ code, reason, hint, url }: Refusal, fault?: Fault): Judgement {
  const importer = fault?.from?.module;
  const line =
    importer?.program.code === importer?.program.text && importer
      ? `:${positionOf(importer.program.code, fault.site.offset).line}`
      : "";
  const where = importer ? redactText(` (imported at ${importer.url}${line})`) : "";
  return {
    level: isBehindWorker(fault) || isOptional(fault) ? "note" : "error",
    id: code,
    url,
    message: `${reason.replace(/\.$/, "")}${where}. To mend it: ${hint}`,
  };
}
