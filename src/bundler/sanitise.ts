// A bundler takes orders from the code that it reads: `require.context()`, `import.meta.glob()`, `new URL(…,
// import.meta.url)` and a source map's `sources` each name local files. Sanitised code has none of them left.

import type { TransformOptions } from "esbuild";
import { redactUrl } from "../common/messages/redact.js";
import { hrefOf, isRemote } from "../common/url/address.js";
import { dataModule } from "../compile/data.js";
import { rawRangesOf } from "../compile/syntax.js";
import { INLINE_MAP, transform } from "../compile/transform.js";
import { type Instance, isData } from "../core/graph.js";

interface SourceMap {
  version: number;
  names: string[];
  sources: string[];
  sourcesContent: string[];
  mappings: string;
}

export interface Sanitised {
  code: string;
  map?: SourceMap;
}

/** An ES module has none of these, so each can only be a global. */
const LOADER_NAMES = ["require", "module", "exports", "System", "__dirname", "__filename"];
const WEBPACK_NAME = /\b__(?:non_)?webpack_\w+/g;
const META_AS_TEXT = /(import\s*\.\s*m)e(?=ta)/g;

/** JavaScript that reaches nothing but by its imports. Throws a `SyntaxError`. A style sheet has `styleModule`. */
export function sanitise({ module, loadTarget }: Instance): Sanitised {
  if (isData(loadTarget)) return { code: withoutMeta(dataModule(module.content.bytes, loadTarget)) };
  const { format, code, syntaxError } = module.program;
  if (syntaxError !== undefined) throw new SyntaxError(syntaxError);
  const url = redactUrl(module.url);
  if (format === "json") return { code: jsonModule(code, url) };

  const globals = [...LOADER_NAMES, ...(code.match(WEBPACK_NAME) ?? [])];
  const options: TransformOptions = {
    sourcefile: url,
    sourcemap: "inline",
    define: {
      ...Object.fromEntries(globals.map((name) => [name, `globalThis.${name}`])),
      "import.meta": JSON.stringify({ url }),
    },
    supported: { decorators: false },
  };
  let output = transform(code, options);
  // Code can read how a tagged template or a pattern is spelled, so each must be a string before it is escaped.
  const hasText = output.search(META_AS_TEXT) >= 0;
  if (hasText)
    output = transform(code, { ...options, supported: { decorators: false, "template-literal": false } });
  const mapAt = output.lastIndexOf(INLINE_MAP);
  const compiled = output.slice(0, mapAt);
  return {
    code: `${hasText ? withoutMeta(withPatternsAsStrings(compiled)) : compiled}export {};\n`,
    map: selfContained(
      JSON.parse(Buffer.from(output.slice(mapAt + INLINE_MAP.length), "base64").toString()),
      url,
    ),
  };
}

/** Some tools look for `import.meta` by its text. By now that stands only in strings and comments. */
export function withoutMeta(code: string): string {
  return code.replace(META_AS_TEXT, "$1\\x65");
}

function withPatternsAsStrings(code: string): string {
  const parts: string[] = [];
  let done = 0;
  for (const { start, end } of rawRangesOf(code).sort((a, b) => a.start - b.start)) {
    const [, source = "", flags] = /^\/(.*)\/(\w*)$/s.exec(code.slice(start, end)) ?? [];
    if (source.search(META_AS_TEXT) < 0) continue;
    parts.push(code.slice(done, start), `/./.constructor(${JSON.stringify(source)}, "${flags}")`);
    done = end;
  }
  return parts.join("") + code.slice(done);
}

function jsonModule(text: string, url: string): string {
  try {
    JSON.parse(text);
  } catch (error) {
    throw new SyntaxError(`${url}: ${(error as Error).message}`);
  }
  return withoutMeta(`export default JSON.parse(${JSON.stringify(text)});`);
}

/** A module's own map can name any file, and tools read from the disk each source that has no content. */
function selfContained(
  { version, names, mappings, sources, sourcesContent }: SourceMap,
  url: string,
): SourceMap {
  return {
    version,
    names,
    mappings,
    sources: sources.map((source) => hrefOf(source, url) ?? "").map((href) => (isRemote(href) ? href : url)),
    sourcesContent: sources.map((_, index) => sourcesContent[index] || "\n"),
  };
}

export function withInlineMap({ code, map }: Sanitised): string {
  return map ? `${code}${INLINE_MAP}${Buffer.from(JSON.stringify(map)).toString("base64")}\n` : code;
}
