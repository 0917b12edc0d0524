import { readFileSync, statSync } from "node:fs";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { whyRequireTakesNoUrl } from "../../common/node-versions.js";
import { shortPath } from "../../common/relative-paths.js";
import { waitsAtTop } from "../../compile/syntax.js";
import { type Graph, staticGraphOf } from "../../core/graph.js";
import { checkLocalFile } from "../../core/local-files.js";
import { Importer } from "../../core/policy/dependencies.js";
import type { Policy } from "../../core/policy/policy.js";
import { restrictsLocalFiles } from "../../service/hook-settings.js";
import type { Setup } from "../../settings/setup.js";
import { mappedFilesOf } from "../dry-run/graphs.js";
import { packageFilesOf } from "../pin/local.js";
import type { LocalGraph } from "../project/files.js";
import { walkFiles, walkLocalFiles } from "../project/files.js";
import { isDependency } from "../project/sites.js";
import { clientNotes } from "./client-graphs.js";
import type { Finding } from "./finding.js";
import { denied } from "./finding.js";
import { powerNotes } from "./powers.js";
import { earlyImportFindings } from "./prelinked.js";
import { judgeRoots } from "./remote-imports.js";

/** What the entry files would be denied: through local files, remote modules, and the local files that those reach. */
export async function checkEntries(setup: Setup, policy: Policy, entries: string[]): Promise<Finding[]> {
  const isGuarded = restrictsLocalFiles(policy.source);
  let local = walkLocalFiles(entries, policy, isGuarded);
  for (const files = new Set(entries); ; ) {
    const { judgements, graph } = await judgeRoots(setup, local.roots);
    const mapped = mappedFilesOf(graph);
    const reached = [...mapped.keys(), ...packageFilesOf(graph)].filter(
      (file) => !files.has(file) && isFile(file),
    );
    if (reached.length > 0) {
      for (const file of reached) files.add(file);
      local = walkFiles([...files], policy, isGuarded);
      continue;
    }
    const findings = local.notes
      .filter(({ file }) => !file.includes("node_modules"))
      .map((note): Finding => ({ level: "warning", id: "not-followed", ...note }));
    const seen = new Set<string>();
    for (const { verdict, request } of judgements) {
      const { file, site, optional } = local.roots[request] as LocalGraph["roots"][number];
      const key = `${request} ${verdict.id} ${verdict.url}`;
      const level = optional && verdict.level === "error" ? "warning" : verdict.level;
      if (!seen.has(key))
        findings.push({ ...verdict, level, file: file.name, line: site.line, column: site.column });
      seen.add(key);
    }
    for (const { verdict, request } of powerNotes(policy, graph, graph.nodes)) {
      const { file, site } = local.roots[request] as LocalGraph["roots"][number];
      findings.push({ ...verdict, file: file.name, line: site.line, column: site.column });
    }
    for (const [file, { importer, lazy }] of mapped) {
      const message = `${redactUrl(importer)} is to get this file by its "dependencies", and there is no such file. Fix that entry.`;
      if (!isFile(file))
        findings.push({
          level: lazy ? "note" : "error",
          id: "DEPENDENCY_NOT_FOUND",
          message,
          file: shortPath(file),
          line: 1,
          column: 1,
        });
    }
    findings.push(...requireWarnings(local, graph), ...earlyImportFindings(policy, entries, local, graph));
    return [
      ...findings,
      ...clientNotes(policy, graph, local),
      ...(isGuarded ? checkLocalRules(policy, local) : []),
    ];
  }
}

/** A bundler or Jest may take such a `require`, so it is no error. */
function requireWarnings({ roots }: LocalGraph, graph: Graph): Finding[] {
  return roots.flatMap(({ isRequire, specifier, file, site: { line, column } }, request): Finding[] => {
    if (!isRequire) return [];
    const node = graph.roots.find((root) => root.request === request)?.node;
    const waiting = node && staticGraphOf(node).find(({ module }) => waitsAtTop(module.program.code));
    const why =
      whyRequireTakesNoUrl() ?? (waiting && `${redactUrl(waiting.module.url)} has a top-level await`);
    if (!why) return [];
    const url = redactUrl(specifier);
    const message = `This require() of ${url} will throw: ${why}. Use import() instead.`;
    return [{ level: "warning", id: "require-url", url, message, file: file.name, line, column }];
  });
}

const isFile = (file: string): boolean => statSync(file, { throwIfNoEntry: false })?.isFile() === true;

function checkLocalRules(policy: Policy, { files, roots }: LocalGraph): Finding[] {
  const findings: Finding[] = [];
  const remote = new Set(roots.map(({ site }) => site));
  for (const { url, name: file, sites } of files) {
    const refusal = catchRefusal(() => checkLocalFile(policy, url, readFileSync));
    if (isRefusal(refusal)) findings.push({ ...denied(refusal), file, line: 1, column: 1 });
    for (const site of sites) {
      const { specifier, form, line, column } = site;
      if (specifier === undefined || !isDependency(site) || remote.has(site)) continue;
      const judged = catchRefusal(() => Importer.local(policy, url).judge(specifier, form !== "require()"));
      if (isRefusal(judged)) findings.push({ ...denied(judged), file, line, column });
    }
  }
  return findings;
}
