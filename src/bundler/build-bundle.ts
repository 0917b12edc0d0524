import type { BuildFailure, Message, OutputFile, Plugin } from "esbuild";
import { REGISTRY } from "../client/marker.js";
import { printable, unicodeEscape } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import type { Instance } from "../core/graph.js";
import { reachableFrom } from "../gate/versions.js";
import { gatePlugin, HOST_VARIABLE, isRefusedImport, ROOT_SPECIFIER } from "./gate-plugin.js";

const EXPORTS_VARIABLE = "__extmodExports";
const INLINED_ASSETS = [".svg", ".png", ".jpg", ".gif", ".webp", ".woff", ".woff2", ".ttf"];

/**
 * One classic script for a client module, its imports and its CSS. It registers a `BundleFactory`, and runs nothing.
 * Throws a refusal for an import that the gate has not admitted.
 */
export async function buildBundle(root: Instance, projectDir: string): Promise<string> {
  const instances = [...reachableFrom(root, true)];
  // The remote code is built alone first, since with packages esbuild must be free to read the disk.
  const alone = await runEsbuild(root, projectDir, gatePlugin(root, instances, true));
  const hasPackages = instances.some(({ links }) => links.some(({ installed }) => installed));
  const outputFiles = hasPackages
    ? await runEsbuild(root, projectDir, gatePlugin(root, instances, false))
    : alone;
  const output = (extension: string): string | undefined =>
    outputFiles.find(({ path }) => path.endsWith(extension))?.text;
  const css = output(".css");
  return [
    `"use strict";(globalThis.${REGISTRY} ??= new Map()).set(new URL(document.currentScript.src).pathname.split("/").pop(), async (${HOST_VARIABLE}, __extmodNonce) => {`,
    css ? addStyle(css, "__extmodNonce") : "",
    `let ${EXPORTS_VARIABLE};`,
    // Its own scope, so that a module's `document` or `Object` hides nothing from the lines around it.
    `await (async () => {\n${output(".js")}\n})();`,
    `return ${EXPORTS_VARIABLE};});\n`,
  ].join("\n");
}

/** A module that puts a style sheet and its imports in the page. No other tool gets to see its `url()`s. */
export async function styleModule(root: Instance, projectDir: string): Promise<string> {
  const outputFiles = await runEsbuild(
    root,
    projectDir,
    gatePlugin(root, [...reachableFrom(root, true)], true),
  );
  const css = outputFiles.find(({ path }) => path.endsWith(".css"))?.text ?? "";
  return `if (typeof document === "object") ${addStyle(css, 'document.querySelector("script[nonce]")?.nonce')}\nexport {};`;
}

function addStyle(css: string, nonce: string): string {
  return `document.head.append(Object.assign(document.createElement("style"), { nonce: ${nonce} ?? "", textContent: ${asciiString(css)} }));`;
}

async function runEsbuild(root: Instance, projectDir: string, plugin: Plugin): Promise<OutputFile[]> {
  const { build } = require("esbuild") as typeof import("esbuild");
  const production = process.env.NODE_ENV === "production";
  const { outputFiles } = await build({
    // With no import or export left, the module format can be the body of an async function, and top-level await works.
    stdin: {
      contents: `import * as all from "${ROOT_SPECIFIER}"; ${EXPORTS_VARIABLE} = all;`,
      resolveDir: projectDir,
    },
    format: "esm",
    bundle: true,
    write: false,
    outfile: "bundle.js",
    absWorkingDir: projectDir,
    platform: "browser",
    tsconfigRaw: {},
    minify: production,
    minifyWhitespace: true,
    legalComments: "inline",
    logLevel: "silent",
    define: {
      "process.env.NODE_ENV": JSON.stringify(production ? "production" : "development"),
      "import.meta": "{}",
    },
    loader: Object.fromEntries(INLINED_ASSETS.map((extension) => [extension, "dataurl"])),
    plugins: [plugin],
  }).catch((error: Partial<BuildFailure>) => {
    throw failureOf(root.module.url, error);
  });

  return outputFiles;
}

function failureOf(url: string, error: Partial<BuildFailure>): Refusal | Error {
  const describe = (messages: Message[]): string =>
    messages
      .slice(0, 5)
      .map(({ text, location }) => (location ? `${location.file}:${location.line}: ${text}` : text))
      .join("; ");
  const lead = `${redactUrl(url)} cannot be bundled for the browser`;
  const refused = error.errors?.filter(isRefusedImport) ?? [];
  if (refused.length === 0)
    return new Error(printable(`${lead}: ${error.errors ? describe(error.errors) : messageOf(error)}`));
  return refuse(
    "DEPENDENCY_DENIED",
    url,
    `${lead}: ${describe(refused)}`,
    "Name each import in the client module's own graph, with an import statement or import() of a plain string.",
  );
}

/** A page's charset then cannot change it. */
function asciiString(text: string): string {
  return JSON.stringify(text).replace(/[^ -~]/g, unicodeEscape);
}
