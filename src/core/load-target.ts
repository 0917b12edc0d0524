import { type Refusal, refuse } from "../common/messages/refusal.js";
import { splitUrl } from "../common/url/address.js";
import { MEDIA_TYPES } from "./format.js";
import type { LoadTarget } from "./graph.js";
import { isData } from "./graph.js";
import type { Module } from "./module.js";
import { decidedBy } from "./policy/baseline-refusals.js";
import { type Compartment, nameEntries } from "./policy/isolation/compartment.js";
import type { Target } from "./policy/specifiers.js";
import { type ImportSite, SOURCE_PHASE } from "./program.js";

/** esm.sh, wherever it is hosted, puts a build's options and then its target after the version. */
export const SERVER_BUILD = /[^/]@[^/]+\/(?:X-[\w-]+\/)?(?:node|deno|denonext)\/.+\.m?js$/;
export const ASK_ESM_SH =
  "On esm.sh, add ?target=es2022&external=react,react-dom to the URL that you import. That gives the browser's build, with the page's own React.";

/** Where a module is headed, when code that runs in `loadTarget` imports it with the attribute `type`. Throws a refusal. */
export function loadTargetOf(
  { url, program }: Pick<Module, "url" | "program">,
  loadTarget: LoadTarget,
  type: string | undefined,
): LoadTarget {
  if (isData(loadTarget)) return loadTarget;
  if (isData(type)) return type;
  const { format, useClient, unfit } = program;
  if (unfit) throw unfit;
  if (loadTarget === "source") return loadTarget;

  if (type === SOURCE_PHASE) {
    const hint = 'Import it with { type: "bytes" }, and pass that to new WebAssembly.Module().';
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is imported with "import source", which extmod does not offer.`,
      hint,
    );
  }
  if (type !== undefined && type !== "json" && type !== "client") {
    const hint = 'Use "json", "text", "bytes", "client", or no type.';
    throw refuse("UNSUPPORTED_TYPE", url, `${url} is imported with the unknown type "${type}".`, hint);
  }
  if (format === "data" && loadTarget !== "any") {
    const hint =
      'Import it with { type: "text" } or "bytes". If it is a module, take its entry out of the policy and pin it again.';
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `The policy gives ${url} the format "data", which never runs.`,
      hint,
    );
  }
  // An import that expects data must never run code.
  if (type === "json" && format !== "json") {
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is imported as JSON, and is ${MEDIA_TYPES[format]}.`,
      'Drop the attribute, or set "format": "json" on its entry in the policy.',
    );
  }
  if (format === "json" && (type === "client" || (type === undefined && loadTarget === "server"))) {
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is JSON, and is not imported as JSON.`,
      'Import it with { type: "json" }, after "with" and not "assert", or through extmod(url, "json").',
    );
  }
  if (format === "css" && loadTarget === "server") {
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is text/css, which only a client module can import.`,
      'Start its importer with "use client".',
    );
  }
  return loadTarget !== "client" && (type === "client" || useClient) ? "proxy" : loadTarget;
}

/** Throws a refusal when an isolated module is headed for a place that has no compartments. */
export function requireIsolable(
  { entries, sandbox }: Compartment,
  { url, program }: Module,
  loadTarget: LoadTarget,
  { isWorker }: ImportSite,
  isBuild: boolean,
): void {
  const [place, fix] = isBuild
    ? ["a build tool or a test runner", "Load it at run time, with extmod() or live()."]
    : loadTarget === "client" || loadTarget === "proxy"
      ? ["a browser", "Render it on the server."]
      : isWorker
        ? ["a remote worker", "Start the worker from a local file that imports it."]
        : program.format === "commonjs"
          ? ["CommonJS, which cannot be isolated", "Import the package's ES module build."]
          : [];
  if (!place) return;
  const reason = `${url} is isolated by ${nameEntries(entries)}, and would have every right in ${place}.`;
  const hint = `${fix} If you trust it with every right, see that no "${sandbox ? "sandbox" : "isolate"}" covers it or its importer.`;
  const baseline = entries.find(({ layer }) => layer)?.layer;
  throw decidedBy(baseline, refuse("CAPABILITY_DENIED", url, reason, hint, { rule: entries[0]?.key }), true);
}

export function refuseInBrowser(importer: string, { kind, url }: Target): Refusal {
  const what =
    kind === "builtin" ? `the Node built-in ${url}, which no browser has` : `${url}, which cannot be bundled`;
  const [origin, path] = splitUrl(importer);
  const lead = origin === "https://esm.sh" || SERVER_BUILD.test(path) ? `${ASK_ESM_SH} Or move` : "Move";
  const hint = `${lead} that code to a server module, or map the import to a browser package under "dependencies".`;
  return refuse("DEPENDENCY_DENIED", url, `The client module ${importer} imports ${what}.`, hint);
}

export function refuseComputedImport(importer: string): Refusal {
  const reason = `The client module ${importer} computes an import(), which the browser would load without the policy.`;
  return refuse("DEPENDENCY_DENIED", importer, reason, "Ask its author to import a literal specifier.");
}
