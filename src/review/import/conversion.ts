import { nameSome } from "../../common/messages/printable.js";
import { redactText } from "../../common/messages/redact.js";
import type { CompilerOptions, OnError, PolicyEntry, Section } from "../../core/policy/document.js";
import type { MapEntry } from "../../core/policy/import-map.js";

const MOST_NAMED = 4;
const LONGEST_NAME = 160;

/** Another tool's rules in extmod's terms, and what has no such terms. */
export class Conversion {
  entries: { section: Section; url: string; entry: PolicyEntry }[] = [];
  /** For the import map, as the policy is to hold them. */
  names: MapEntry[] = [];
  readonly compilerOptions: CompilerOptions = {};
  onerror: OnError | undefined;
  readonly #notes = new Map<string, Set<string>>();

  /** `remark` goes on from `subject` as one sentence. It is said once, however many subjects it has. */
  note(subject: string, remark: string): void {
    const shown = redactText(subject).slice(0, LONGEST_NAME);
    this.#notes.set(remark, (this.#notes.get(remark) ?? new Set<string>()).add(shown));
  }

  get notes(): string[] {
    return [...this.#notes].map(([remark, [first, ...others]]) => {
      const more = others.length > 0 ? ` The same goes for ${nameSome(others, MOST_NAMED)}.` : "";
      return `${first} ${redactText(remark)}${more}`;
    });
  }
}
