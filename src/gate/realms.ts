import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import { splitUrl } from "../common/url/address.js";
import { type Compartment, nameEntries } from "../policy/isolation/compartment.js";
import type { Target } from "../policy/specifiers.js";
import type { Mode } from "../protocol/requests.js";
import { MEDIA_TYPES } from "../source/format.js";
import { SOURCE_PHASE } from "../source/phase.js";
import type { ImportSite } from "../source/scan.js";
import type { Realm } from "./graph.js";
import { isDataRealm } from "./graph.js";
import type { Module } from "./module.js";

/** What a client bundle takes from the page, so that hooks and context work. */
export const HOST_PACKAGES = ["react", "react/jsx-runtime", "react/jsx-dev-runtime", "react-dom"];

/** esm.sh, wherever it is hosted, puts a build's options and then its target after the version. */
const SERVER_BUILD = /[^/]@[^/]+\/(?:X-[\w-]+\/)?(?:node|deno|denonext)\/.+\.m?js$/;
const REACT_COPY = /\/(?<!\/@[^/]+\/)(?:npm:|\*)?react(?:-dom)?@/;
const ASK_ESM_SH =
  "On esm.sh, add ?target=es2022&external=react,react-dom to the URL that you import. That gives the browser's build, with the page's own React.";

/** The realm of a module that code in `realm` imports with the attribute `type`. Throws a refusal. */
export function realmOf(
  { url, program }: Pick<Module, "url" | "program">,
  realm: Realm,
  type: string | undefined,
): Realm {
  if (isDataRealm(realm)) return realm;
  if (isDataRealm(type)) return type;
  const { format, useClient, unfit } = program;
  if (unfit) throw unfit;
  if (realm === "source") return realm;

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
  if (format === "data" && realm !== "any") {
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
  if (format === "json" && (type === "client" || (type === undefined && realm === "server"))) {
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is JSON, and is not imported as JSON.`,
      'Import it with { type: "json" }, after "with" and not "assert", or through extmod(url, "json").',
    );
  }
  if (format === "css" && realm === "server") {
    throw refuse(
      "UNSUPPORTED_TYPE",
      url,
      `${url} is text/css, which only a client module can import.`,
      'Start its importer with "use client".',
    );
  }
  return realm !== "client" && (type === "client" || useClient) ? "proxy" : realm;
}

/** Throws a refusal where a module is headed for a place with no compartments. */
export function requireIsolable(
  { entries }: Compartment,
  { url }: Module,
  realm: Realm,
  { isWorker }: ImportSite,
  mode: Mode,
): void {
  const [place, mend] =
    mode === "build"
      ? ["a build tool or a test runner", "Load it at run time, with extmod() or live()."]
      : realm === "client" || realm === "proxy"
        ? ["a browser", "Render it on the server."]
        : isWorker
          ? ["a remote worker", "Start the worker from a local file that imports it."]
          : [];
  if (!place) return;
  const reason = `${url} is isolated by ${nameEntries(entries)}, and would have every right in ${place}.`;
  const hint = `${mend} If you trust it with every right, see that no "isolate" covers it or its importer.`;
  throw refuse("CAPABILITY_DENIED", url, reason, hint, { rule: entries[0]?.key });
}

export function refuseInBrowser(importer: string, { kind, url }: Target): Refusal {
  const what =
    kind === "builtin" ? `the Node built-in ${url}, which no browser has` : `${url}, which cannot be bundled`;
  const [origin, path] = splitUrl(importer);
  const lead = origin === "https://esm.sh" || SERVER_BUILD.test(path) ? `${ASK_ESM_SH} Or move` : "Move";
  const hint = `${lead} that code to a server module, or map the import to a browser package under "dependencies".`;
  return refuse("DEPENDENCY_DENIED", url, `The client module ${importer} imports ${what}.`, hint);
}

/** What is admitted into the bundle of the client module `root`, and is likely to fail in a browser. `urls` are its graph. */
export function browserWarning(root: string, urls: string[]): string | undefined {
  const matching = (pattern: RegExp): string | undefined =>
    urls.find((url) => pattern.test(splitUrl(url)[1]));
  const [react, build] = [matching(REACT_COPY), matching(SERVER_BUILD)];
  const flaws = [
    build && `a build for servers (${redactUrl(build)})`,
    react && `a second React, whose hooks fail in the page (${redactUrl(react)})`,
  ].filter(Boolean);
  if (flaws.length === 0) return undefined;
  const elsewhere = react
    ? ' On another CDN, map that import to "react" or "react-dom" under "dependencies".'
    : "";
  return `The client module ${redactUrl(root)} brings ${flaws.join(" and ")}. ${ASK_ESM_SH}${elsewhere}`;
}

export function refuseComputedImport(importer: string): Refusal {
  const reason = `The client module ${importer} computes an import(), which the browser would load without the policy.`;
  return refuse("DEPENDENCY_DENIED", importer, reason, "Ask its author to import a literal specifier.");
}
