import { count } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isRemote, looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Policy } from "../../core/policy/policy.js";
import { signCommand } from "../../core/signatures/hints.js";
import { shownReport } from "../../review/isolation/report.js";
import { bundlesToSign } from "../../review/pin/writer.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { print, printJson } from "../output.js";
import { isolationLines, leftOutLines } from "./isolation-review.js";

import { type PinOptions, pinAll } from "./pinning.js";

/** The lines that say how to sign again, if the policy demands signatures of `urls`. */
export function signingAdvice(policy: Policy, urls: Iterable<string>): string[] {
  return bundlesToSign(policy, [...urls].filter(isRemote)).map((bundle) =>
    bundle === "" || looksRemote(bundle)
      ? "These modules need a signature too, so the pins may need signing again. Check with: extmod validate --online"
      : `The pins need signing again: ${signCommand(policy.resolvePath(bundle))}`,
  );
}

export function vendorAdvice({ document }: Policy, changes: number): string[] {
  return document.vendor !== undefined && changes > 0
    ? [`${document.vendor} is out of date now. Run: extmod vendor`]
    : [];
}

export const pin: CommandSpec<PinOptions & { json?: boolean }> = {
  usage: "pin [url|file...]",
  summary:
    "Walk the imports of each URL or entry file, running none of them, and record every remote module's hash, redirects and dependencies. It never replaces a pin.",
  flags: [
    ["--local", "pin the local files too, node_modules included"],
    ["--from-audit", "pin what the audit log shows import() to have asked for; arguments may name logs"],
    ["--isolate", "isolate each module that is named or imported, with the grants that it appears to need"],
    ["--sandbox", "the same in a sandbox, for each module that is named or loaded with sandbox()"],
    ["--commonjs", "pin CommonJS and UMD files too, with the format commonjs"],
    JSON_FLAG,
  ],
  shared: [...NETWORK_OPTIONS, "auditDir"],
  examples: [
    "policy pin https://cdn.example.com/ui/button.mjs",
    "policy pin --local app.mjs",
    "policy pin --from-audit",
    "policy pin --isolate app.mjs",
    "policy pin --sandbox https://cdn.example.com/plugins/price.mjs",
    "policy pin --commonjs https://cdn.example.com/lib/index.cjs",
  ],
  async action(context, words, { json, ...options }) {
    const { policy } = context;
    const { walked, modules, leftLive, localFiles, added, listed, isolated } = await pinAll(
      context,
      words,
      options,
    );
    const total = new Set(modules.map(({ home }) => lookupKey(home))).size;
    const reach = new Set(
      walked.graph.nodes.flatMap(({ edges }) =>
        edges.filter(({ node }) => !node).map(({ dependency }) => dependency.target.url.slice(0, 80)),
      ),
    );
    if (json)
      printJson({
        modules: total,
        localFiles: localFiles ?? 0,
        added: added.map(redactUrl),
        imports: [...reach],
        ...(isolated && { isolation: shownReport(isolated) }),
      });
    else {
      if (options.fromAudit) print(...added.map((url) => `+ ${redactUrl(url)}`), ...listed);
      print(
        `Pinned ${count(total, "remote module")}${localFiles === undefined ? "" : ` and ${count(localFiles, "local file")}`}. New entries: ${added.length}.`,
      );
      if (leftLive > 0)
        print(`Left live, in a release: ${count(leftLive, "module")}. Name a URL to pin it anyway.`);
      if (reach.size > 0) print(`They import: ${[...reach].sort().join(", ")}`);
      if (isolated) print(...isolationLines(isolated), ...leftOutLines(isolated));
      print(...signingAdvice(policy, added), ...vendorAdvice(policy, added.length));
    }
    return true;
  },
};
