import { shortPath } from "../../common/files/paths.js";
import { redactText } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal } from "../../common/messages/refusal.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Fault } from "../../gate/graph.js";
import { checkLocalFile } from "../../gate/local-files.js";
import { Importer } from "../../policy/dependencies.js";
import { PolicyText } from "../../policy/diagnose.js";
import { inspectPolicyFile } from "../../policy/load.js";
import { Policy } from "../../policy/policy.js";
import { guardsLocalFiles } from "../../service/hook-settings.js";
import type { Options } from "../../settings/options.js";
import { loadSetup, type Setup } from "../../settings/setup.js";
import { positionOf } from "../../source/scan.js";
import { closureOf, listedImportsOf } from "../pin/entries.js";
import { type LocalGraph, walkLocalFiles } from "../project/files.js";
import { isDependency } from "../project/sites.js";
import { judgeWithoutContent } from "../survey/offline.js";
import { type Root, rootAt, survey, withCacheMode } from "../survey/survey.js";
import { lintPolicy } from "./lint.js";

export interface Finding {
  level: "error" | "warning";
  /** An error code, or the name of a check. */
  id: string;
  message: string;
  file: string;
  line: number;
  column: number;
  url?: string;
}

type Place = Pick<Finding, "file" | "line" | "column">;
type Verdict = Pick<Finding, "level" | "id" | "message" | "url">;

export async function validatePolicy(
  file: string,
  options: Options,
  online: boolean,
  entries: string[],
): Promise<Finding[]> {
  const { saved, diagnostics } = inspectPolicyFile(file);
  const name = shortPath(file);
  if (diagnostics.length > 0)
    return diagnostics.map((diagnostic) => ({ level: "error", ...diagnostic, file: name }));

  const setup = withCacheMode(
    loadSetup({ ...options, path: file }, entries[0]),
    online ? "reload" : "cached-only",
  );
  const policy = new Policy(setup.policy);
  let text: PolicyText | undefined;
  const placeOf = (path: string[]): Place => {
    text ??= new PolicyText(saved.text);
    return { file: name, ...text.locate(path) };
  };
  const findings: Finding[] = lintPolicy(setup, policy).map(({ path, message, ...rest }) => ({
    ...rest,
    message: redactText(message),
    ...placeOf(path),
  }));

  if (policy.strict || online) {
    const resources = [...policy.resources].filter(
      ([url]) => isRemote(url) && !policy.ruleFor(url)?.deny && !url.endsWith(".sigstore.json"),
    );
    const seen = new Set<string>();
    for (const { verdict, request } of await judgeRoots(
      setup,
      resources.map(([url]) => rootAt(url)),
    )) {
      const key = policy.resourceAt(verdict.url ?? "")?.key ?? resources[request]?.[1].key ?? "";
      const isKnownLoop =
        verdict.id === "TOO_MANY_REDIRECTS" && findings.some(({ id }) => id === "redirect-loop");
      if (!isKnownLoop && !seen.has(`${verdict.id} ${verdict.url}`))
        findings.push({ ...verdict, ...placeOf(["policy", "resources", key]) });
      seen.add(`${verdict.id} ${verdict.url}`);
    }
  }
  if (entries.length > 0) findings.push(...(await checkEntries(setup, policy, entries)));
  return findings;
}

async function checkEntries(setup: Setup, policy: Policy, entries: string[]): Promise<Finding[]> {
  const isGuarded = guardsLocalFiles(policy.document);
  const local = walkLocalFiles(entries, policy, isGuarded);
  const findings = local.notes
    .filter(({ file }) => !file.includes("node_modules"))
    .map((note): Finding => ({ level: "warning", id: "not-followed", ...note }));
  const seen = new Set<string>();
  for (const { verdict, request } of await judgeRoots(setup, local.roots)) {
    const { file, site, optional } = local.roots[request] as LocalGraph["roots"][number];
    const key = `${request} ${verdict.id} ${verdict.url}`;
    if (!seen.has(key))
      findings.push({
        ...verdict,
        level: optional ? "warning" : verdict.level,
        file: file.name,
        line: site.line,
        column: site.column,
      });
    seen.add(key);
  }
  for (const { url, name, sites } of isGuarded ? local.files : []) {
    const refusal = catchRefusal(() => checkLocalFile(policy, url));
    if (isRefusal(refusal)) findings.push({ ...denied(refusal), file: name, line: 1, column: 1 });
    for (const site of sites.filter(
      (candidate) => isDependency(candidate) && !local.roots.some((root) => root.site === candidate),
    )) {
      const judged =
        site.specifier === undefined
          ? undefined
          : catchRefusal(() =>
              Importer.local(policy, url).judge(site.specifier as string, site.form !== "require()"),
            );
      if (isRefusal(judged))
        findings.push({ ...denied(judged), file: name, line: site.line, column: site.column });
    }
  }
  return findings;
}

/** What would be denied below each root. Offline, a module that the store lacks is judged by its pin and its map. */
async function judgeRoots(setup: Setup, roots: Root[]): Promise<{ verdict: Verdict; request: number }[]> {
  if (roots.length === 0) return [];
  const { graph, gate } = await survey(setup, roots);
  const judged = new Set([...graph.visits.keys()].map(lookupKey));
  return graph.faults.flatMap((fault) => {
    const { refusal, request } = fault;
    if (refusal.code !== "NOT_CACHED") return [{ verdict: denied(refusal, fault), request }];
    const below = closureOf([lookupKey(refusal.url)], (url) =>
      judged.has(url) ? [] : listedImportsOf(gate.policy, url),
    );
    return [...below].flatMap((url) => {
      if (judged.has(url)) return [];
      judged.add(url);
      const result = judgeWithoutContent(gate, url);
      if (isRefusal(result)) return [{ verdict: denied(result), request }];
      if (result === "passes" && listedImportsOf(gate.policy, url)) return [];
      const message = redactText(
        `${url} is not in the store, so it is not fully checked. Pass --online, or run extmod fetch first.`,
      );
      return [
        {
          verdict: { level: "warning", id: "not-checked", message, url: redactText(url) } as Verdict,
          request,
        },
      ];
    });
  });
}

function denied({ code, reason, hint, url }: Refusal, fault?: Fault): Verdict {
  const importer = fault?.from?.module;
  const line =
    importer?.program.code === importer?.program.text && importer
      ? `:${positionOf(importer.program.code, fault.site.offset).line}`
      : "";
  const where = importer ? redactText(` (imported at ${importer.url}${line})`) : "";
  return {
    level: "error",
    id: code,
    url,
    message: `${reason.replace(/\.$/, "")}${where}. To mend it: ${hint}`,
  };
}
