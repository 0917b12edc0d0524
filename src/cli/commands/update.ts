import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { isRemote } from "../../common/url/address.js";
import { toDenial } from "../../gate/graph.js";
import { keepPinned } from "../../gate/pinned.js";
import { blocksPinning, pinWarnings } from "../../review/pin/writer.js";
import { applyUpdate } from "../../review/update/apply.js";
import { isEmpty, planUpdate } from "../../review/update/plan.js";
import { reportOf, type UpdateReport } from "../../review/update/report.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logFaults, print, printBlock, printJson, table } from "../output.js";
import { ask, canAsk } from "../prompt.js";
import { signingAdvice, vendorAdvice } from "./pin.js";
import { pinsNamedBy } from "./unpin.js";

/** The diffs come first, so that what matters most is still on the screen when the question is asked. */
function printReport({ reach, changed, added, removed, redirects }: UpdateReport): void {
  for (const { diff } of [...changed, ...added]) printBlock(`${diff}\n`);
  const rows = [
    ...changed.map(({ url, before, after }) => ["changed", url, `${before} -> ${after}`]),
    ...added.map(({ url, after }) => ["added", url, after]),
    ...removed.map((url) => ["removed", url, "no updated module imports it"]),
    ...redirects.map(({ url, before, after }) => [
      "redirect",
      url,
      `${before ?? "none"} -> ${after ?? "none"}`,
    ]),
  ];
  print(
    `Modules: ${changed.length} changed, ${added.length} added, ${removed.length} removed.`,
    ...table(rows, "  "),
    "",
  );
  if (reach.length === 0) print("The code imports no new built-in, package or origin.");
  else
    print(
      "THE CODE NOW REACHES FOR:",
      ...table(
        reach.map(({ kind, name, by }) => [`new ${kind}`, name, `from ${by}`]),
        "  ",
      ),
    );
}

export const update: CommandSpec<{ yes?: boolean; check?: boolean; json?: boolean }> = {
  usage: "update [url...]",
  summary:
    "Fetch what the pins point to now, show what changed and what it newly reaches for, and move the pins if you agree. A URL stands for that module and all that it imports.",
  flags: [
    ["-y, --yes", "agree without being asked"],
    ["--check", "write nothing, and exit with 1 if anything changed"],
    JSON_FLAG,
  ],
  shared: NETWORK_OPTIONS,
  examples: ["policy update", "policy update https://cdn.example.com/ui/button.mjs --yes"],
  async action(context, words, { yes, check, json }) {
    const { setup, policy, log } = context;
    const named = words.length > 0 ? words.flatMap((word) => pinsNamedBy(context, word)) : undefined;
    if (named?.some((url) => !isRemote(url)))
      throw new Problem(
        'A local pin is renewed with "extmod policy unpin FILE", and then "extmod policy pin --local ENTRY".',
      );
    const plan = await planUpdate(setup, policy, named);
    const report = reportOf(plan);
    const blocking = plan.faults.filter(blocksPinning);
    const advice = signingAdvice(
      policy,
      plan.changes.map(({ url }) => url),
    );
    if (json)
      printJson({
        ...report,
        errors: blocking.map((fault) => toDenial(fault, undefined)),
        needsSigning: advice.length > 0,
      });
    else if (!isEmpty(plan)) printReport(report);
    for (const warning of [...plan.warnings, ...pinWarnings(plan.changes.map(({ module }) => module))])
      log.warn(warning);
    logFaults(
      log,
      "warn",
      plan.faults.filter((fault) => !blocking.includes(fault)),
    );
    logFaults(log, "error", blocking);
    if (blocking.length > 0)
      throw new Problem("The update cannot be made as it is, and the policy is unchanged.");

    const say = json ? (): void => undefined : print;
    if (isEmpty(plan)) {
      say("Every remote pin is up to date.");
      return true;
    }
    say(...advice);
    if (check) return false;
    if (!yes && !canAsk())
      throw new Problem(
        "The policy is unchanged. There is no terminal to ask on: review the above, then pass --yes.",
      );
    if (!yes && !/^y(?:es)?$/i.test((await ask("Update the pins? [y/N] "))?.trim() ?? ""))
      throw new Problem("The policy is unchanged.");
    context.edit((document) => applyUpdate(plan, document, policy));
    for (const module of plan.modules) keepPinned(plan.store, module);
    const changes = plan.changes.length + plan.redirects.length + plan.removed.length;
    say(`Updated ${count(changes, "pin")}.`, ...vendorAdvice(policy, changes));
    return true;
  },
};
