// An ES module as a script that a compartment can evaluate. All of it is plain data.

export interface Request {
  specifier: string;
  type?: string;
}

/** `name` of the module that the request with this index leads to. */
export interface Imported {
  from: number;
  name: string;
}

export interface ModuleScript {
  /** A generator function of a `Link`. Its first step calls `bind`, and its second runs the module. */
  source: string;
  /** It has a top-level await. */
  isAsync: boolean;
  /** Its static imports, in order. */
  requests: Request[];
  /** What `connect` takes a reader for, in this order. */
  imports: Imported[];
  globals: string[];
  /** Each exported name, with the local name or the import that it stands for. */
  exports: [string, string | Imported][];
  stars: number[];
  /** The exported local names, as `bind` gets their readers, and those of them that are ever assigned to. */
  locals: string[];
  changing: string[];
  /** The variables that it reads from `process.env` by name. */
  variables: string[];
}

export type Reader = () => unknown;

/** What a script is given. It holds no power that the module lacks. */
export interface Link {
  bind(locals: Reader[], connect: (readers: Reader[]) => void): void;
  /** An exported local has been assigned to. */
  changed(local: string): void;
  global: Record<string, unknown>;
  meta: object;
  load(specifier: unknown, options?: unknown): Promise<unknown>;
  /** `eval`, for a call that has these names around it. */
  evalAmong(names: string[]): (code: unknown) => unknown;
  /** The strings of the tagged template at one place, from pairs of the cooked and the raw text. */
  template(place: number, strings: () => [string | null, string][]): object;
}
