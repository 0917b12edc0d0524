import type { Message } from "esbuild";
import { transform } from "./transform.js";

const LOADERS = { typescript: "ts", tsx: "tsx", jsx: "jsx" } as const;
export type Dialect = keyof typeof LOADERS;

/** A file that names its JSX factory, or binds `React` itself, expects the classic transform. */
const CLASSIC_JSX = /@jsx\s|\b(?:import\s+(?:\*\s+as\s+)?|(?:const|let|var)\s+)React\b/;

export function isDialect(format: string | undefined): format is Dialect {
  return format !== undefined && Object.hasOwn(LOADERS, format);
}

/** JavaScript with an inline source map. Throws a `SyntaxError` for code that does not parse. */
export function transpile(text: string, dialect: Dialect, url: string): string {
  try {
    return transform(text, {
      loader: LOADERS[dialect],
      sourcefile: url,
      sourcemap: "inline",
      jsx: CLASSIC_JSX.test(text) ? "transform" : "automatic",
      // The same output on every Node, the oldest of which has neither.
      supported: { decorators: false, using: false },
    });
  } catch (error) {
    const first = (error as { errors?: Message[] }).errors?.[0];
    if (!first?.location) throw error;
    throw new SyntaxError(`${first.text} (${url}:${first.location.line}:${first.location.column + 1})`);
  }
}
