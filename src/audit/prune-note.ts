// When the start of a run's chain is pruned, a note takes its place. It quotes the last line that was deleted. The
// next record holds the hash of that line, so the chain vouches for how much was deleted, and for how old it was.

import { appendFileSync } from "node:fs";

export const NOTE_START = '{"pruned":"';
/** A run's files are numbered from 1, so its note is read first. */
export const NOTE_ENDING = ".0000.jsonl";

/**
 * `run` is the path of the run's files, up to their number. Each prune adds a line, and a reader takes the one that
 * goes furthest. So two that run at once need no lock.
 */
export function writePruneNote(run: string, lastLine: string): void {
  appendFileSync(run + NOTE_ENDING, `${JSON.stringify({ pruned: lastLine })}\n`, {
    mode: 0o640,
    flush: true,
  });
}
