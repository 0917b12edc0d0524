import type { BuildFailure, BuildOptions, Message, OnResolveResult } from "esbuild";
import { printable } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import { loadEsbuild } from "../compile/load-esbuild.js";

const REFUSED = Symbol("refused");
/** esbuild's names for an import that it leaves out of a bundle. */
export const UNBUNDLED_IMPORTS = ["unsupported-dynamic-import", "empty-glob"];

/** A plugin's answer for an import that the policy does not give, as opposed to a mistake in the code. */
export const refusedImport = (text: string): Pick<OnResolveResult, "errors"> => ({
  errors: [{ text, detail: REFUSED }],
});

/** What makes code fit for a page. */
export function outputOptions(): Pick<BuildOptions, "minify" | "legalComments" | "logLevel" | "define"> {
  const isProduction = process.env.NODE_ENV === "production";
  return {
    minify: isProduction,
    legalComments: "inline",
    logLevel: "silent",
    define: { "process.env.NODE_ENV": JSON.stringify(isProduction ? "production" : "development") },
  };
}

/**
 * Bundles `entry` in memory, for the client module at `url`. `files` are those that it read from
 * the disk. Throws a refusal for an import that a plugin refuses.
 */
export async function runEsbuild(
  url: string,
  entry: string,
  projectDir: string,
  options: BuildOptions,
): Promise<{ js: string; css: string; files: string[] }> {
  const { outputFiles = [], metafile } = await loadEsbuild()
    .build({
      stdin: { contents: entry, resolveDir: projectDir },
      format: "esm",
      bundle: true,
      write: false,
      metafile: true,
      outfile: "bundle.js",
      absWorkingDir: projectDir,
      platform: "browser",
      tsconfigRaw: {},
      minifyWhitespace: true,
      legalComments: "inline",
      logLevel: "silent",
      ...options,
    })
    .catch((error: Partial<BuildFailure>) => {
      throw failureOf(url, error);
    });
  const output = (extension: string): string =>
    outputFiles.find(({ path }) => path.endsWith(extension))?.text ?? "";
  const files = Object.keys(metafile?.inputs ?? {}).filter((name) => !/^(?:<|\w{2,}:)/.test(name));
  return { js: output(".js"), css: output(".css"), files };
}

export function failureOf(url: string, error: Partial<BuildFailure>): Refusal | Error {
  const describe = (messages: Message[]): string =>
    messages
      .slice(0, 5)
      .map(({ text, location }) => (location ? `${location.file}:${location.line}: ${text}` : text))
      .join("; ");
  const lead = `${redactUrl(url)} cannot be bundled for the browser`;
  const refused =
    error.errors?.filter(({ id, detail }) => detail === REFUSED || UNBUNDLED_IMPORTS.includes(id)) ?? [];
  if (refused.length === 0)
    return new Error(printable(`${lead}: ${error.errors ? describe(error.errors) : messageOf(error)}`));
  return refuse(
    "DEPENDENCY_DENIED",
    url,
    `${lead}: ${describe(refused)}`,
    "Name each import in the client module's own graph, with an import statement or import() of a plain string.",
  );
}
