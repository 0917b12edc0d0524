import { redactUrl } from "../../common/messages/redact.js";
import { hrefOf, withoutQuery } from "../../common/url/address.js";
import { type ImportText, importsIn, isDeclarationFile } from "../../compile/typed-imports.js";
import type { LoadTarget } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { Setup } from "../../settings/setup.js";
import { dryRun, withCacheMode } from "../dry-run/dry-run.js";
import { provisionalSetup } from "../dry-run/provisional.js";
import { declarationFileBeside, referencesIn, selfTypesIn, type Target, targetOf } from "./references.js";

export interface TypeSources {
  modules: Map<string, Module>;
  /** For each declaration file that was guessed and is not there, the module that the import names. */
  fallbacks: Map<string, string>;
}

export function isTypeScript({ program, url }: Module): boolean {
  return program.format === "typescript" || program.format === "tsx" || isDeclarationFile(url);
}

/** As in Deno, what JavaScript says of itself comes before the header. */
function namedTypesOf(module: Module): string | undefined {
  const { copy, url, program } = module;
  const header = copy.entry.headers["x-typescript-types"];
  const own = isTypeScript(module) ? undefined : selfTypesIn(program.text, url);
  return own ?? (header === undefined ? undefined : hrefOf(header, url));
}

/** A release has no headers, and its manifest says with no request whether there is a file beside the module. */
export function typesUrlOf(module: Module): string | undefined {
  const isReleased = module.listing !== undefined && module.program.format === "module";
  return namedTypesOf(module) ?? (isReleased ? declarationFileBeside(withoutQuery(module.url)) : undefined);
}

/** What the module passes on with `export *`. */
export function reexportsOf(module: Module): Target[] {
  const reexports = module.program.scan?.reexports ?? [];
  return reexports.length > 0 ? targetsOf(module, ({ specifier }) => reexports.includes(specifier)) : [];
}

function targetsOf(module: Module, counts: (site: ImportText) => boolean = () => true): Target[] {
  return importsIn(module.program.text)
    .filter(counts)
    .flatMap((site) => targetOf(site, module.url) ?? []);
}

export function referencesOf(module: Module): string[] {
  return isTypeScript(module) ? referencesIn(module.program.text, module.url) : [];
}

/** `urls`, and every file that their types lead to. Types never run, so they need a rule but no pin. */
export async function fetchTypeSources(
  setup: Setup,
  urls: string[],
  warn: (message: string) => void,
): Promise<TypeSources> {
  const lenient = provisionalSetup(setup, []);
  const modules = new Map<string, Module>();
  const tried = new Set<string>();
  const fallbacks = new Map<string, string>();
  /** The URLs that no file names, each with the one to read if it is not there. */
  const guesses = new Map<string, string | undefined>();
  const read = async (
    from: Setup,
    wanted: string[],
    loadTarget: LoadTarget = "source",
  ): ReturnType<typeof dryRun> => {
    const result = await dryRun(
      from,
      wanted.map((specifier) => ({ specifier, loadTarget })),
    );
    for (const [url, { module }] of result.graph.visits) modules.set(url, module);
    return result;
  };
  const furtherUrls = (url: string): string[] => {
    const module = modules.get(url);
    if (!module) return [guesses.get(url) ?? []].flat();
    const typesUrl = typesUrlOf(module);
    if (typesUrl !== undefined && namedTypesOf(module) === undefined) guesses.set(typesUrl, undefined);
    const imported = isTypeScript(module) ? targetsOf(module) : reexportsOf(module);
    for (const target of imported) if (target.orElse) guesses.set(target.url, target.orElse);
    return [typesUrl ?? [], imported.map((target) => target.url), referencesOf(module)].flat();
  };
  for (let wanted = urls; wanted.length > 0 && tried.size < 20_000; ) {
    for (const url of wanted) tried.add(url);
    // Neither the store nor the vendor folder keeps a pinned module's headers, so the origin is asked first.
    const { graph, gate } = await read(
      { ...lenient, settings: { ...lenient.settings, vendorDir: undefined } },
      wanted,
    );
    const unreachable = graph.violations.filter(
      ({ refusal }) =>
        refusal.code === "NETWORK" || refusal.code === "TIMEOUT" || refusal.code === "INTEGRITY_MISMATCH",
    );
    await read(
      withCacheMode(lenient, "cached-only"),
      unreachable.map(({ request }) => wanted[request] as string),
    );
    // A release lists a declaration file as data, which can only be read as text.
    const asData = graph.violations.flatMap(({ request, refusal }) => {
      const url = wanted[request] as string;
      const isListed = refusal.code === "UNSUPPORTED_TYPE" && gate.policy.ruleFor(url)?.releases;
      return isListed && isDeclarationFile(url) ? url : [];
    });
    if (asData.length > 0) await read(withCacheMode(lenient, "default"), asData, "text");
    for (const { request, refusal } of graph.violations) {
      const url = wanted[request] as string;
      if (!modules.has(url) && !guesses.has(url))
        warn(`${redactUrl(url)} gets no types. ${refusal.code}: ${refusal.reason}`);
    }
    wanted = [...new Set(wanted.flatMap(furtherUrls))].filter((url) => !tried.has(url));
  }
  for (const [url, written] of guesses) if (written && !modules.has(url)) fallbacks.set(url, written);
  return { modules, fallbacks };
}
