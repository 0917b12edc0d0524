import type { AnyNode } from "acorn";
import { unicodeEscape } from "../../common/messages/printable.js";
import { skipTrivia } from "../directives.js";

interface Span {
  start: number;
  end: number;
}

const LINE_BREAKS = /\r\n|[\n\r\u2028\u2029]/g;

export function countLineBreaks(text: string): number {
  return text.match(LINE_BREAKS)?.length ?? 0;
}

/** Changes to a text, by its offsets. No line moves. */
export class Edits {
  readonly #code: string;
  readonly #edits: (Span & { text: string })[] = [];

  constructor(code: string) {
    this.#code = code;
  }

  /** `text` is one line. Any other change inside the span is dropped. */
  replace({ start, end }: Span, text: string): void {
    this.#edits.push({ start, end, text });
  }

  insert(offset: number, text: string): void {
    this.replace({ start: offset, end: offset }, text);
  }

  /** Keeps the next line from going on with what is put at `offset`, where the code that was there could not. */
  endStatementAt(offset: number): void {
    const next = skipTrivia(this.#code, offset);
    if (/[[(`+\-/*]/.test(this.#code.charAt(next))) this.insert(next, ";");
  }

  apply(): string {
    const width = ({ start, end }: Span): number => end - start || Number.MAX_SAFE_INTEGER;
    const parts: string[] = [];
    let done = 0;
    for (const { start, end, text } of this.#edits.sort((a, b) => a.start - b.start || width(b) - width(a))) {
      if (start < done) continue;
      parts.push(
        this.#code.slice(done, start),
        text,
        "\n".repeat(countLineBreaks(this.#code.slice(start, end))),
      );
      done = end;
    }
    return parts.join("") + this.#code.slice(done);
  }
}

/** What `new` starts with. A call put in the place of one of these would take the arguments of `new`. */
export function calleeChainOf(node: AnyNode): AnyNode[] {
  const chain: AnyNode[] = [];
  for (let part = node.type === "NewExpression" ? node.callee : undefined; part; ) {
    chain.push(part);
    const inner: AnyNode | undefined =
      part.type === "MemberExpression"
        ? part.object
        : part.type === "TaggedTemplateExpression"
          ? part.tag
          : undefined;
    part = inner as typeof part | undefined;
  }
  return chain;
}

/** A string literal on one line, which SES takes whatever it holds. */
export function quote(value: unknown): string {
  return JSON.stringify(value).replace(/[!>(/\u2028\u2029]/g, unicodeEscape);
}
