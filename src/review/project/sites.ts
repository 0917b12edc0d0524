import { readFileSync } from "node:fs";
import { decodeText, markedEncoding } from "../../common/text.js";
import { blankLiterals, positionOf, scanAnySource, scriptUrlsIn } from "../../compile/scan.js";
import type { LoadTarget } from "../../core/graph.js";

/** One place where a local file loads something. */
export interface LocalSite {
  /** Undefined when it is computed at run time. */
  specifier: string | undefined;
  type?: string;
  /** `extmod()` stands for each function of the API, and `new URL()` names a file such as a worker's. */
  form: "import" | "import()" | "require()" | "extmod()" | "new URL()";
  loadTarget?: LoadTarget;
  /** Set for a call of `sandbox()`. */
  sandbox?: "required";
  /** It seems to be in a comment or a string. */
  mayBeText?: boolean;
  line: number;
  column: number;
}

const LITERAL = "([\"'`])([^\"'`$\\n]+)\\1";
const API_CALLS: Record<string, Pick<LocalSite, "loadTarget" | "sandbox">> = {
  extmod: {},
  watch: { loadTarget: "any" },
  live: { loadTarget: "any" },
  fetchModule: { loadTarget: "source" },
  sandbox: { sandbox: "required" },
};

function callsOf(code: string, callees: string[]): IterableIterator<RegExpExecArray> {
  const call = `(?<![.\\w$])(?:${callees.join("|")})\\s*(?:<[^()]*>)?\\(\\s*(?:${LITERAL}\\s*(?:\\)|,\\s*(?:["'](json|client|text|bytes)["'])?))?`;
  return code.matchAll(new RegExp(call, "g"));
}

const namesIn = (code: string, pattern: RegExp): string[] =>
  [...code.matchAll(pattern)].map(([, name = ""]) => name.replaceAll("$", "\\$"));

/** How this file calls a function that `entry` exports: by an imported name, or through the package's object. */
function calleesOf(code: string, entry: string, name: string): string[] {
  const source = String.raw`\s*(?:from\s*|=\s*(?:require|await import)\(\s*)["']${entry}["']`;
  const lists = namesIn(code, new RegExp(String.raw`\{([^{}]*)\}${source}`, "g")).join(",");
  const bound = [
    ...lists.matchAll(new RegExp(`\\b${name}\\b(?:\\s*(?:\\sas\\s|:)\\s*([\\w\\\\$]+))?`, "g")),
  ].map(([, alias]) => alias ?? name);
  const objects = namesIn(code, new RegExp(String.raw`([\w$]{1,100})${source}`, "g"));
  return [...bound, ...[...objects, `require\\(["']${entry}["']\\)`].map((object) => `${object}\\.${name}`)];
}

/** Undefined when the file cannot be parsed. */
export function sitesOf(file: string): LocalSite[] | undefined {
  const bytes = readFileSync(file);
  return sitesIn(
    markedEncoding(bytes)?.startsWith("utf-16") ? decodeText(bytes, file).text : bytes.toString(),
  );
}

export function sitesIn(source: string): LocalSite[] | undefined {
  // The lexer would miss an import that follows a byte-order mark.
  const text = source.replace(/^\ufeff/, "");
  const lexed = scanAnySource(text);
  if (!lexed) return undefined;
  const { code, scan } = lexed;
  const sites: LocalSite[] = [];
  const add = (site: Omit<LocalSite, "line" | "column">, offset: number): void => {
    // JSX is lexed after a transform, which moves the lines.
    sites.push({
      ...site,
      ...positionOf(text, code === text ? offset : Math.max(0, text.indexOf(site.specifier ?? "import("))),
    });
  };
  let blanked: string | undefined;
  const isCode = (offset: number): boolean => {
    blanked ??= blankLiterals(code);
    return blanked[offset] !== " ";
  };

  for (const { specifier, type, dynamic, offset } of scan.imports)
    add({ specifier, type, form: dynamic ? "import()" : "import" }, offset);
  const made = code.includes("createRequire")
    ? namesIn(code, /([\w$]{1,100})\s*=\s*(?:\w+\.)?createRequire\(/g)
    : [];
  for (const { 2: specifier, index } of callsOf(code, ["require", "createRequire\\([^()]*\\)", ...made])) {
    // The cut between code and comments is rough, and a name too many does less harm than one too few.
    if (specifier !== undefined || isCode(index))
      add(
        {
          specifier,
          form: "require()",
          ...(specifier?.includes("://") && !isCode(index) && { mayBeText: true }),
        },
        index,
      );
  }
  for (const [name, how] of /["']extmod["']/.test(code) ? Object.entries(API_CALLS) : []) {
    for (const { 2: specifier, 3: type, index } of callsOf(code, calleesOf(code, "extmod", name)))
      if (isCode(index)) add({ specifier, type, form: "extmod()", ...how }, index);
  }
  if (code.includes("extmod/server")) {
    for (const { 2: specifier, index } of callsOf(code, calleesOf(code, "extmod/server", "remoteComponent")))
      if (isCode(index)) add({ specifier, type: "client", form: "extmod()" }, index);
  }
  for (const { specifier, offset } of scriptUrlsIn(code)) add({ specifier, form: "new URL()" }, offset);
  return sites;
}

/** Whether the file's `dependencies` judge it. */
export function isDependency({ form }: LocalSite): boolean {
  return form !== "extmod()" && form !== "new URL()";
}
