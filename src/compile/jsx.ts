import type { TransformOptions } from "esbuild";
import { skipTrivia } from "./directives.js";
import type { Transform } from "./transform.js";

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
  transform: Transform,
  text: string,
  options: TransformOptions,
  importSource = "react",
): { source: string; jsx: TransformOptions["jsx"] } {
  const leading = pragmasIn(text.slice(0, skipTrivia(text, 0)));
  const real = new Set(pragmasIn(text).map((pragma) => pragma.split(/\s/)[0]));
  const withPragmas = (runtime: string, factory: string): string => {
    const defaults = {
      "@jsx": factory,
      "@jsxFrag": "React.Fragment",
      "@jsxRuntime": runtime,
      "@jsxImportSource": importSource,
    };
    // These undo what esbuild would take from prose.
    const undoing = Object.entries(defaults)
      .filter(([name]) => !real.has(name) && text.includes(name))
      .map((pair) => pair.join(" "));
    return text + [...leading, ...undoing].map((pragma) => `\n/* ${pragma} */`).join("");
  };
  const bindsFactory = (): boolean => {
    // Only the parser can tell code from text. It replaces a name that is defined only where nothing binds it.
    const jsxFactory = `React.${PROBE}`;
    const classic = transform(withPragmas("classic", jsxFactory), {
      ...options,
      jsx: "transform",
      jsxFactory,
    });
    return !transform(classic, { define: { React: PROBE } }).includes(`${PROBE}.${PROBE}`);
  };
  const namesSource = leading.some((pragma) => pragma.startsWith("@jsxImportSource"));
  const isClassic = !namesSource && (real.has("@jsx") || /\bReact\b/.test(text)) && bindsFactory();
  return {
    source: withPragmas(isClassic ? "classic" : "automatic", "React.createElement"),
    jsx: isClassic ? "transform" : "automatic",
  };
}
