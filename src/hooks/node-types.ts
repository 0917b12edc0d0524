// Node's hook signatures, in one form for the synchronous and the asynchronous kind.

type Attributes = Record<string, string | undefined>;

export interface ResolveContext {
  parentURL?: string;
  conditions: Iterable<string>;
  importAttributes?: Attributes;
}

export interface Resolved {
  url: string;
  format?: string | null;
  importAttributes?: Attributes;
  shortCircuit?: boolean;
}

export interface LoadContext {
  format?: string | null;
  importAttributes?: Attributes;
}

export interface Loaded {
  format?: string | null;
  source?: string | ArrayBuffer | NodeJS.TypedArray | null;
  shortCircuit?: boolean;
}

export type NextResolve = (specifier: string, context: ResolveContext) => Resolved | Promise<Resolved>;
export type NextLoad = (url: string, context: LoadContext) => Loaded | Promise<Loaded>;

/** Node tells a hook none of this. `unsure` is an `import()` or an `import.meta.resolve`. */
export type ImportKind = "static" | "dynamic" | "lookup" | "unsure";

export function isRequire({ importAttributes, conditions }: ResolveContext): boolean {
  return importAttributes?.type === undefined && [...conditions].includes("require");
}
