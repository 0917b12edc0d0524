import { Problem } from "../../common/messages/problem.js";
import { prelinkedRoots } from "../../policy/prelinked.js";
import { planMove } from "../../review/update/move/plan.js";
import { sizeOf } from "../../review/update/plan.js";
import type { Context } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { print } from "../output.js";
import { canAsk, confirm } from "../prompt.js";
import { vendorAdvice } from "./pin.js";

import {
  applyReview,
  parseMove,
  type Review,
  reviewMove,
  reviewUpdate,
  showReview,
} from "./update-review.js";

async function reviewNamedMove(context: Context, words: string[], to: string): Promise<Review> {
  const plan = await planMove(context.setup, parseMove(context, words, to));
  return context.status.during("Comparing", () => reviewMove(plan, to));
}

export const update: CommandSpec<{ to?: string; yes?: boolean; check?: boolean; json?: boolean }> = {
  usage: "update [url...]",
  summary:
    "Fetch what the pins point to now, show what changed and what the code newly imports, and update the pins if you agree. A URL selects that module and all that it imports.",
  flags: [
    ["--to <url>", "review a move of one module or folder to this URL, such as its next version"],
    ["-y, --yes", "agree without being asked; this grants an isolated module nothing new"],
    ["--check", "write nothing, and exit with 1 if anything changed"],
    JSON_FLAG,
  ],
  shared: NETWORK_OPTIONS,
  examples: [
    "policy update",
    "policy update https://cdn.example.com/ui/button.mjs --yes",
    "policy update https://cdn.example.com/ui/v1/ --to https://cdn.example.com/ui/v2/",
  ],
  async action(context, words, { to, yes, check, json }) {
    const { policy } = context;
    const review = await (to === undefined
      ? reviewUpdate(context, words)
      : reviewNamedMove(context, words, to));
    const { plan, done } = review;
    const advice = showReview(context, review, json);

    const say = json ? (): void => undefined : print;
    if (sizeOf(plan) === 0) {
      say("Every remote pin is up to date with its URL. To look for newer versions, run: extmod outdated");
      return true;
    }
    say(...advice);
    if (check) return false;
    if (!yes && !canAsk())
      throw new Problem(
        "The policy is unchanged. There is no terminal to ask on: review the above, then pass --yes.",
      );
    if (!yes && !(await confirm("Update the pins?"))) throw new Problem("The policy is unchanged.");
    await applyReview(context, review, !yes);
    const relink =
      prelinkedRoots(policy).length > 0
        ? ["A prelinked graph may be out of date now. Run: extmod policy prelink FILE"]
        : [];
    say(done, ...vendorAdvice(policy, sizeOf(plan)), ...relink);
    return true;
  },
};
