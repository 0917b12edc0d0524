import { redactUrl } from "../../common/messages/redact.js";
import {
  hrefOf,
  hrefOfSpecifier,
  isRelative,
  isRemote,
  withoutFragment,
  withoutQuery,
} from "../../common/url/address.js";
import type { Module } from "../../core/module.js";
import type { Setup } from "../../settings/setup.js";
import { dryRun, withCacheMode } from "../dry-run/dry-run.js";
import { provisionalSetup } from "../dry-run/provisional.js";

const SPECIFIER = /(\bfrom\s*|\bimport\s*(?:\(\s*)?|\brequire\s*\(\s*)(["'])([^"'\n]+)\2/g;

export function isDeclarationFile(url: string): boolean {
  return /\.d\.[cm]?ts$/.test(withoutQuery(url));
}

export function isTypeScript({ program }: Module): boolean {
  return program.format === "typescript" || program.format === "tsx";
}

/** `text` with each specifier that names a remote URL replaced. The lexer would not do: it skips what only types import. */
export function replaceSpecifiers(text: string, base: string, replace: (url: string) => string): string {
  return text.replace(SPECIFIER, (whole, lead: string, _quote: string, specifier: string) => {
    const url = hrefOfSpecifier(specifier, base) ?? "";
    if (!isRemote(url)) return whole;
    // In a declaration file, "./x.js" and "./x" mean "./x.d.ts".
    const isSibling = isDeclarationFile(base) && isRelative(specifier) && !/\.[cm]?tsx?$|\?/.test(url);
    return (
      lead +
      JSON.stringify(replace(isSibling ? url.replace(/(?:\.([cm]?)js)?$/, ".d.$1ts") : withoutFragment(url)))
    );
  });
}

export function typesUrlOf({ copy, url }: Module): string | undefined {
  const header = copy.entry.headers["x-typescript-types"];
  return header === undefined ? undefined : hrefOf(header, url);
}

function furtherUrls(module: Module): string[] {
  const urls: string[] = [];
  const typesUrl = typesUrlOf(module);
  const text = isTypeScript(module)
    ? module.program.text
    : (module.program.scan?.reexports ?? [])
        .map((specifier) => `from ${JSON.stringify(specifier)}`)
        .join("\n");
  replaceSpecifiers(text, module.url, (url) => {
    urls.push(url);
    return url;
  });
  return typesUrl === undefined ? urls : [typesUrl, ...urls];
}

/** `urls`, and every file that their types lead to. Types never run, so they need a rule but no pin. */
export async function fetchTypeSources(
  setup: Setup,
  urls: string[],
  warn: (message: string) => void,
): Promise<Map<string, Module>> {
  const lenient = provisionalSetup(setup, []);
  const modules = new Map<string, Module>();
  const tried = new Set<string>();
  const read = async (from: Setup, wanted: string[]): ReturnType<typeof dryRun> => {
    const result = await dryRun(
      from,
      wanted.map((specifier) => ({ specifier, loadTarget: "source" })),
    );
    for (const [url, { module }] of result.graph.visits) modules.set(url, module);
    return result;
  };
  for (let wanted = urls; wanted.length > 0 && tried.size < 20_000; ) {
    for (const url of wanted) tried.add(url);
    // Neither the store nor the vendor folder keeps a pinned module's headers, so the origin is asked first.
    const { graph } = await read(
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
    for (const { request, refusal } of graph.violations) {
      const url = wanted[request] as string;
      if (!modules.has(url)) warn(`${redactUrl(url)} gets no types. ${refusal.code}: ${refusal.reason}`);
    }
    const found = wanted.flatMap((url) => (modules.has(url) ? furtherUrls(modules.get(url) as Module) : []));
    wanted = [...new Set(found)].filter((url) => !tried.has(url));
  }
  return modules;
}
