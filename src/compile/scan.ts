import { parse } from "es-module-lexer";
import { isRelative } from "../common/url/address.js";
import { isMissing } from "../core/needs.js";
import { type ImportSite, type Scan, SOURCE_PHASE } from "../core/program.js";
import { skipTrivia } from "./directives.js";
import { type Transform, transform } from "./transform.js";

const ASSERT = /^([ \t]*)assert(?=\s*\{)/;
const ASSERT_OPTION = /^(\{\s*)["']?assert["']?(?=\s*:)/;
const TYPE_ATTRIBUTE = /\btype["']?\s*:\s*["'](\w+)["']/;
const SCRIPT_URL =
  /new URL\(\s*(["'`])([^"'`$\n]+)\1\s*,\s*import\.meta\.url|import\.meta\.resolve\(\s*(["'`])(\.[^"'`$\n]+)\3/g;

/**
 * Finds a module's imports and exports without running it. Undefined when the text cannot be lexed.
 * With `once`, a literal import is listed only where it first stands, however often the code repeats it.
 */
export function scanModule(code: string, once = false): Scan | undefined {
  let lexed: ReturnType<typeof parse>;
  try {
    lexed = parse(code);
  } catch {
    return undefined;
  }
  const scan: Scan = { imports: [], exports: [], reexports: [], hasModuleSyntax: lexed[3] };
  const seen = new Set<string>();
  const add = (site: ImportSite): void => {
    if (once && site.specifier !== undefined) {
      const key = `${site.dynamic} ${site.type?.length} ${site.type}${site.specifier}`;
      if (seen.has(key)) return;
      seen.add(key);
    }
    scan.imports.push(site);
  };
  for (const site of lexed[0]) {
    if (site.type === "dynamic") {
      const options = site.attributesStart < 0 ? "" : code.slice(site.attributesStart, site.importEnd);
      const type = site.phase === "source" ? SOURCE_PHASE : TYPE_ATTRIBUTE.exec(options)?.[1];
      if (ASSERT_OPTION.test(options)) scan.usesAssert = true;
      add({
        specifier: site.glob ? undefined : site.specifier,
        type,
        dynamic: true,
        offset: site.importStart,
      });
    } else if (site.type !== "import-meta" && !site.typeOnly) {
      let type =
        site.phase === "source" ? SOURCE_PHASE : site.attributes?.find(([key]) => key === "type")?.[1];
      const after = code[site.importEnd] === ";" ? "" : code.slice(site.importEnd, site.importEnd + 80);
      if (ASSERT.test(after)) [type, scan.usesAssert] = [TYPE_ATTRIBUTE.exec(after)?.[1], true];
      add({ specifier: site.specifier, type, dynamic: false, offset: site.importStart });
    }
  }
  for (const item of lexed[1]) {
    if (item.typeOnly) continue;
    if (item.type === "reexport-all") scan.reexports.push(item.from);
    else scan.exports.push(item.name);
  }
  return scan;
}

/** The code with `with` for each `assert` of an import, at the same offsets. Only Node 20 takes both. */
export function withoutAssert(code: string): string {
  const parts: string[] = [];
  let done = 0;
  for (const site of parse(code)[0]) {
    const [start, pattern] =
      site.type === "dynamic" ? [site.attributesStart, ASSERT_OPTION] : [site.importEnd, ASSERT];
    const [whole, lead] = (start >= done && pattern.exec(code.slice(start, start + 80))) || [];
    if (whole === undefined) continue;
    parts.push(code.slice(done, start), `${lead}with`.padEnd(whole.length));
    done = start + whole.length;
  }
  return parts.join("") + code.slice(done);
}

/** The scripts that code names beside itself, as it does for a worker. */
export function scriptUrlsIn(code: string): { specifier: string; offset: number }[] {
  return [...code.matchAll(SCRIPT_URL)].flatMap(({ 2: first, 4: second, index: offset }) => {
    const name = (first ?? second) as string;
    if (!/^[^:]*\.[cm]?[jt]s(?:\?.*)?$/.test(name)) return [];
    return [{ specifier: isRelative(name) ? name : `./${name}`, offset }];
  });
}

/** The lexer reads no JSX, and trips over a few valid scripts. It reads esbuild's spelling of those, at other offsets. */
export function scanAnySource(
  text: string,
  loader: "js" | "tsx" = "tsx",
  once = false,
  compile: Transform = transform,
): { code: string; scan: Scan } | undefined {
  const scan = scanModule(text, once);
  if (scan) return { code: text, scan };
  try {
    const code = compile(text, {
      loader,
      minifySyntax: loader === "js",
      tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
    });
    const respelled = scanModule(code, once);
    return respelled && { code, scan: respelled };
  } catch (error) {
    if (isMissing(error)) throw error;
    return undefined;
  }
}

/** `import * as name` is the one static form that can look at an error. */
export function isNamespaceImport(code: string, site: ImportSite): boolean {
  return (
    code.startsWith("import", site.offset) && code[skipTrivia(code, site.offset + "import".length)] === "*"
  );
}

/** The code with its comments and strings blanked out, at the same offsets. A rough cut, not a parse. */
export function blankLiterals(code: string): string {
  // Escapes go first, since a pattern that steps over each would overflow on a huge string.
  return code
    .replace(/\\["'`\\]/g, "__")
    .replace(/\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$)|"[^"\n]*"?|'[^'\n]*'?|`[^`]*`?/g, (text) =>
      " ".repeat(text.length),
    );
}

export function looksLikeCommonJs(code: string): boolean {
  return /(?<![.\w$])(?:module\s*\.\s*exports\b|exports\s*(?:\.\s*[\w$]+|\[[^\]]{0,200}\])\s*=[^=]|require\s*\(|defineProperty\s*\(\s*exports\b)|\.defineProperty\s*\(\s*exports\b/.test(
    blankLiterals(code),
  );
}

/** The `@import` rules of a style sheet and what it `composes` from, with each URL spelled as a specifier. */
export function scanStyleSheet(css: string): Scan {
  const rules = css.matchAll(
    /\/\*[\s\S]*?(?:\*\/|$)|@import\s*(?:url\(\s*)?(?:"([^"]*)"|'([^']*)'|([^\s"');]+))|\bcomposes\s*:[\w\s-]{1,500}?\sfrom\s*["']([^"']*)/gi,
  );
  const imports = [...rules].flatMap((rule) => {
    const url = rule[1] ?? rule[2] ?? rule[3] ?? rule[4];
    return url === undefined
      ? []
      : [{ specifier: styleSpecifier(url), type: undefined, dynamic: false, offset: rule.index }];
  });
  return { imports, exports: [], reexports: [], hasModuleSyntax: true };
}

/** In CSS, `theme.css` is relative and not a package. */
export function styleSpecifier(url: string): string {
  return /^(?:[a-z][a-z\d+.-]*:|\.{0,2}\/)/i.test(url) ? url : `./${url}`;
}

export function positionOf(code: string, offset: number): { line: number; column: number } {
  let line = 1;
  let start = 0;
  for (let end = code.indexOf("\n"); end >= 0 && end < offset; end = code.indexOf("\n", start))
    [line, start] = [line + 1, end + 1];
  return { line, column: offset - start + 1 };
}
