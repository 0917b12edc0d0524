import type { Message, TransformOptions } from "esbuild";
import type { CompilerOptions } from "../policy/document.js";
import { transform } from "./transform.js";

const LOADERS = { typescript: "ts", tsx: "tsx", jsx: "jsx" } as const;
export type Dialect = keyof typeof LOADERS;

/** A pragma starts its comment or its line, or follows another. In the middle of a sentence it is only a word. */
const PRAGMAS = /(?:\/\/|\/\*|^)[ \t*]*((?:@jsx\w*\s+[^\s*]+[ \t]*)+)/gm;
const PROBE = "extmodProbe";

export function isDialect(format: unknown): format is Dialect {
  return typeof format === "string" && Object.hasOwn(LOADERS, format);
}

/** A file that names its JSX factory, or binds `React` itself, expects the classic transform. */
function jsxTransformOf(text: string, options: TransformOptions): TransformOptions["jsx"] {
  const pragmas = [...text.matchAll(PRAGMAS)].map(([, run]) => run).join(" ");
  if (options.loader === "ts" || pragmas.includes("@jsxImportSource")) return "automatic";
  const namesFactory = /@jsx\s/.test(pragmas);
  if (!namesFactory && !/\bReact\b/.test(text)) return "automatic";
  // Only the parser can tell code from text. It replaces a name that is defined only where nothing binds it.
  const probed = namesFactory ? text : text.replace(/@jsx(?=\s)/g, "");
  const classic = transform(probed, { ...options, jsx: "transform", jsxFactory: `React.${PROBE}` });
  return transform(classic, { define: { React: PROBE } }).includes(`${PROBE}.${PROBE}`)
    ? "automatic"
    : "transform";
}

/** JavaScript with an inline source map. Throws a `SyntaxError` for code that does not parse. */
export function transpile(
  text: string,
  dialect: Dialect,
  url: string,
  compilerOptions?: CompilerOptions,
): string {
  const options: TransformOptions = {
    loader: LOADERS[dialect],
    sourcefile: url,
    tsconfigRaw: { compilerOptions },
    // The same output on every Node, the oldest of which has neither.
    supported: { decorators: false, using: false },
  };
  try {
    return transform(text, { ...options, sourcemap: "inline", jsx: jsxTransformOf(text, options) });
  } catch (error) {
    const first = (error as { errors?: Message[] }).errors?.[0];
    if (!first?.location) throw error;
    const mend = /experimental decorators/i.test(first.text) ? `. ${LEGACY_DECORATORS}` : "";
    throw new SyntaxError(
      `${first.text} (${url}:${first.location.line}:${first.location.column + 1})${mend}`,
    );
  }
}

export const LEGACY_DECORATORS =
  'For legacy decorators, set "compilerOptions": { "experimentalDecorators": true } on its entry in the policy.';

/** Whether `transpile` has compiled decorators by the standard's rules, which is what esbuild has this helper for. */
export function hasStandardDecorators(code: string): boolean {
  return code.includes("var __decorateElement");
}
