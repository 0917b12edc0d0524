import { type LogVisitor, readLogs } from "../../audit/reader.js";
import type { AuditRecord } from "../../audit/record.js";
import { hrefOf, isRemote } from "../../common/url/address.js";
import { REDACTED } from "../../common/url/secrets.js";
import type { Policy } from "../../core/policy/policy.js";

export interface RunTimeImports {
  /** Each remote URL, with the hash that it ran with, if it ran. */
  urls: Map<string, string | null>;
  /** What remote modules imported at run time, as an importer and a specifier. */
  imports: [string, string][];
  /** Those of `urls` that were fetched as assets. */
  assets: Set<string>;
  warnings: string[];
}

/** What the logs show of `import()` calls. A log is not trusted: it can name only what the policy allows already. */
export async function runTimeImports(
  logs: string[],
  policy: Policy,
  visitor: Omit<LogVisitor, "record">,
): Promise<RunTimeImports> {
  const urls: RunTimeImports["urls"] = new Map();
  const imports = new Map<string, [string, string]>();
  const warnings = new Set<string>();
  const assets = new Set<string>();
  const redirected = new Set<string>();
  const record = ({
    url: written,
    parent,
    decision,
    code,
    dynamic,
    kind,
    integrity,
    redirect,
    shortened,
  }: AuditRecord): void => {
    if (redirect !== undefined && kind !== "fetch") redirected.add(redirect);
    const isWanted = decision === "allow" || code === "UNPINNED" || code === "DEPENDENCY_DENIED";
    if (!dynamic || !isWanted || kind === "local" || kind === "sourcemap" || kind === "fetch") return;
    if (shortened?.includes("url") || shortened?.includes("parent")) {
      warnings.add(`${written} is left out: the log does not hold its whole URL, or its importer's.`);
      return;
    }
    const url = hrefOf(written) ?? written;
    if (redirected.has(written) && decision === "allow") return;
    if (isRemote(url)) {
      if (url.includes(REDACTED) || policy.ruleFor(url)?.deny !== false) {
        warnings.add(
          `${url} is left out: ${url.includes(REDACTED) ? "the log does not hold its secret query" : "the policy does not allow it"}.`,
        );
        return;
      }
      if (kind === "asset") assets.add(url);
      urls.set(url, (decision === "allow" ? integrity : null) ?? urls.get(url) ?? null);
    } else if (decision === "deny") {
      warnings.add(
        `${parent} was denied ${url}. That is left as it is: list it under "dependencies" if you trust it.`,
      );
      return;
    }
    if (parent !== null && isRemote(parent)) imports.set(`${parent} ${url}`, [parent, url]);
  };
  await readLogs(logs, { ...visitor, record });
  return { urls, assets, imports: [...imports.values()], warnings: [...warnings] };
}
