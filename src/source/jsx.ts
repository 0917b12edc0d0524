import type { TransformOptions } from "esbuild";
import { skipTrivia } from "./directives.js";
import { transform } from "./transform.js";

/** A pragma starts its comment or its line, or follows another. In the middle of a sentence it is only a word. */
const PRAGMA_RUN = /(?:\/\/|\/\*|^)[ \t*]*((?:@jsx\w*[ \t]+[^\s*]+[ \t]*)+)/gm;
const PROBE = "extmodProbe";

function pragmasIn(text: string): string[] {
  return [...text.matchAll(PRAGMA_RUN)].flatMap(([, run = ""]) => run.match(/@jsx\w*[ \t]+\S+/g) ?? []);
}

/**
 * Which JSX transform a file expects: the classic one if it names its factory or binds `React` itself.
 * `source` has its pragmas again at the end, as esbuild goes by the last, and misses one that ends its line.
 */
export function prepareJsx(
  text: string,
  options: TransformOptions,
): { source: string; jsx: TransformOptions["jsx"] } {
  const leading = pragmasIn(text.slice(0, skipTrivia(text, 0)));
  const namesFactory = pragmasIn(text).some((pragma) => /^@jsx\s/.test(pragma));
  const withPragmas = (factory: string): string => {
    const pragmas = namesFactory || !text.includes("@jsx") ? leading : [...leading, `@jsx ${factory}`];
    return text + pragmas.map((pragma) => `\n/* ${pragma} */`).join("");
  };
  const source = withPragmas("React.createElement");
  const mayBeClassic = namesFactory || /\bReact\b/.test(text);
  if (!mayBeClassic || leading.some((pragma) => pragma.startsWith("@jsxImportSource")))
    return { source, jsx: "automatic" };
  // Only the parser can tell code from text. It replaces a name that is defined only where nothing binds it.
  const jsxFactory = `React.${PROBE}`;
  const classic = transform(withPragmas(jsxFactory), { ...options, jsx: "transform", jsxFactory });
  const isUnbound = transform(classic, { define: { React: PROBE } }).includes(`${PROBE}.${PROBE}`);
  return { source, jsx: isUnbound ? "automatic" : "transform" };
}
