import type { Message, TransformOptions } from "esbuild";
import type { Dialect } from "../core/format.js";
import type { CompilerOptions } from "../core/policy/document.js";
import { prepareJsx } from "./jsx.js";
import { type Transform, transform } from "./transform.js";

const LOADERS = { typescript: "ts", tsx: "tsx", jsx: "jsx" } as const;

/** JavaScript with an inline source map. Throws a `SyntaxError` for code that does not parse. */
export function transpile(
  text: string,
  dialect: Dialect,
  url: string,
  compilerOptions?: CompilerOptions,
  compile: Transform = transform,
): string {
  const options: TransformOptions = {
    loader: LOADERS[dialect],
    sourcefile: url,
    tsconfigRaw: { compilerOptions },
    // The same output on every Node, the oldest of which has neither.
    supported: { decorators: false, using: false },
  };
  try {
    const { source, jsx } =
      dialect === "typescript"
        ? { source: text, jsx: undefined }
        : prepareJsx(compile, text, options, compilerOptions?.jsxImportSource);
    return compile(source, { ...options, sourcemap: "inline", jsx });
  } catch (error) {
    const first = (error as { errors?: Message[] }).errors?.[0];
    if (!first?.location) throw error;
    const fix = /experimental decorators/i.test(first.text) ? `. ${LEGACY_DECORATORS}` : "";
    throw new SyntaxError(`${first.text} (${url}:${first.location.line}:${first.location.column + 1})${fix}`);
  }
}

export const LEGACY_DECORATORS =
  'For legacy decorators, set "compilerOptions": { "experimentalDecorators": true } in the policy, at the top or on its entry.';

/** Whether `transpile` has compiled decorators by the standard's rules, which is what esbuild has this helper for. */
export function hasStandardDecorators(code: string): boolean {
  return code.includes("var __decorateElement");
}
