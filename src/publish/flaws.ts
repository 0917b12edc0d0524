import { count, printable } from "../common/messages/printable.js";
import { Problem } from "../common/messages/problem.js";

const MOST_FLAWS_SHOWN = 20;

/** Lists a folder's errors, one on each line. `outcome` ends the sentence above them. */
export function flawsProblem(folder: string, flaws: string[], outcome: string): Problem {
  const unshown = flaws.length - MOST_FLAWS_SHOWN;
  return new Problem(
    [
      `${folder} has ${count(flaws.length, "error")}, so ${outcome}.`,
      ...flaws.slice(0, MOST_FLAWS_SHOWN).map(printable),
      ...(unshown > 0 ? [`… and ${unshown} more.`] : []),
    ].join("\n"),
  );
}
