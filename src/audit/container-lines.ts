import { LONGEST_LINE } from "./lines.js";

/** Kubernetes: a time, the stream, and P for a part or F for the end of a line. */
const CRI_LINE = /^\d{4}-\d\d-\d\dT\S+ (stdout|stderr) ([PF])(?::\S*)?(?: |$)/;
const DOCKER_START = '{"log":"';

interface Piece {
  stream: string;
  text: string;
  isLast: boolean;
}

function pieceOf(line: string): Piece | undefined {
  const cri = CRI_LINE.exec(line);
  if (cri) return { stream: cri[1] as string, text: line.slice(cri[0].length), isLast: cri[2] === "F" };
  if (!line.startsWith(DOCKER_START)) return undefined;
  try {
    const { log, stream, time, attrs, ...others } = JSON.parse(line);
    // Docker ends a line's last piece with a line break. Collectors use this key too, and often drop that.
    const isDockers = typeof stream === "string" && time !== undefined && Object.keys(others).length === 0;
    return isDockers ? { stream, text: log.replace(/\r?\n$/, ""), isLast: log.endsWith("\n") } : undefined;
  } catch {
    return undefined;
  }
}

/** Takes the wrapper off the lines of a container's log file, and joins those that the runtime cut at 16 KiB. */
export class ContainerLines {
  readonly #onLine: (text: string, number: number, isTorn: boolean) => void;
  readonly #isWhole: (text: string) => boolean;
  /** By stream, since the pieces of the two may alternate. */
  readonly #open = new Map<string, { text: string; number: number }>();

  /** `isWhole` tells a line that needs no further piece. */
  constructor(
    onLine: (text: string, number: number, isTorn: boolean) => void,
    isWhole: (text: string) => boolean,
  ) {
    this.#onLine = onLine;
    this.#isWhole = isWhole;
  }

  /** Gives false for a line that is no container's. */
  push(line: string, lineNumber: number): boolean {
    const piece = pieceOf(line);
    if (!piece) return false;
    const { text: start = "", number = lineNumber } = this.#open.get(piece.stream) ?? {};
    const text = start + piece.text;
    this.#open.delete(piece.stream);
    if (piece.isLast || (start === "" && this.#isWhole(text))) this.#onLine(text, number, false);
    else if (text.length > LONGEST_LINE || this.#open.size > 1) this.#onLine(text, number, true);
    else this.#open.set(piece.stream, { text, number });
    return true;
  }

  end(): void {
    for (const { text, number } of this.#open.values()) this.#onLine(text, number, true);
    this.#open.clear();
  }
}
