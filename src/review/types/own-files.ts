import { readFileSync } from "node:fs";
import { printable } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { addressOf, looksRemote } from "../../common/url/address.js";
import { importsIn } from "../../compile/typed-imports.js";
import type { Policy } from "../../core/policy/policy.js";
import { urlOfRoot } from "../dry-run/reachable.js";
import type { LocalGraph } from "../project/files.js";
import { remoteUrlOf } from "./references.js";

export interface OwnImports {
  /** Each specifier that leads to a remote module, with that module's URL. */
  names: Map<string, string>;
  /** The declarations that a `@ts-types` comment names, by the URL of the module that they are for. */
  types: Map<string, string>;
}

/** What the project's own files need types for. */
export function ownImportsOf(
  { roots, files }: LocalGraph,
  policy: Policy,
  warn: (message: string) => void,
): OwnImports {
  const names = new Map(
    roots
      .filter(({ optional }) => !optional)
      .map((root) => [root.specifier, urlOfRoot(policy, root) ?? root.specifier] as const)
      .filter(([, url]) => looksRemote(url)),
  );
  const types = new Map<string, string>();
  for (const file of files.filter(({ url }) => !url.includes("/node_modules/"))) {
    const mapped = (specifier: string): string | undefined =>
      remoteUrlOf(policy.importMap.find(specifier, file.url)?.specifier ?? specifier, undefined);
    for (const site of importsIn(readFileSync(file.name, "utf8"))) {
      // The walk leaves out what only types import.
      const url = names.get(site.specifier) ?? mapped(site.specifier);
      if (url === undefined) continue;
      names.set(site.specifier, url);
      const named = site.types && mapped(site.types);
      if (named) types.set(addressOf(url), named);
      else if (site.types)
        warn(
          `${file.name}: the types "${printable(site.types)}" for ${redactUrl(url)} are not used, because they are not at an http(s) URL. Declare that module in a .d.ts file of your own.`,
        );
    }
  }
  return { names, types };
}
