import { diffArrays } from "diff";
import { layoutOf } from "../../common/json/rewrite.js";

export const [START, MIDDLE, END] = ["<<<<<<< ours", "=======", ">>>>>>> theirs"];
/** Past this many differing lines, a line-by-line comparison takes too long, and the two texts are shown whole. */
const MOST_EDITS = 5000;

/** One text with git's markers around each place where the two differ. It has at least one conflict. */
export function withMarkers(ours: string, theirs: string): string {
  const [own = [], other = []] = [ours, theirs].map((text) => text.replace(/\r?\n$/, "").split(/\r?\n/));
  const parts = diffArrays(own, other, { maxEditLength: MOST_EDITS }) ?? [];
  const lines: string[][] = [];
  let open: { removed: string[]; added: string[] } | undefined;
  const close = (): void => {
    if (open) lines.push([START], open.removed, [MIDDLE], open.added, [END]);
    open = undefined;
  };
  if (parts.some(({ added, removed }) => added || removed))
    for (const { added, removed, value } of parts) {
      if (added || removed) {
        open ??= { removed: [], added: [] };
        open[added ? "added" : "removed"] = value;
      } else {
        close();
        lines.push(value);
      }
    }
  else open = { removed: own, added: other };
  close();
  return [...lines.flat(), ""].join(layoutOf(ours).newline);
}
