import type { Rule } from "./rule.js";
import type { Target } from "./specifiers.js";

/** What an override may change of an import that is allowed. */
export interface Replaceable {
  target: Target;
  replaces: string | undefined;
}

/** The overrides that are in force. local-overrides.ts has the code, which a program with none never loads. */
export interface Overrides {
  /** The URL that a local one stands for. Undefined for any other URL. */
  originalOf(url: string): string | undefined;
  /** A local file's `specifier` as the file that it replaces would write it. */
  asOriginal(specifier: string): string;
  /** An import that the module at `importer` may make, with the local URL as its target if there is one. */
  apply<Import extends Replaceable>(allowed: Import, importer: string): Import;
  /** For a local URL, throws the refusal of the URL that it stands for, if there is one. */
  requireAllowed(url: string): void;
  /** Undefined for a URL that is not local. */
  ruleFor(url: string): Rule | undefined;
}
