// What `pin` and `update` ask and print about isolation.

import { describeGrants, describeLimits } from "../../audit/grants.js";
import { nameSome, printable } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { COMPARTMENT_FIELDS, type CompartmentField } from "../../core/policy/document.js";
import { nameEntries } from "../../core/policy/isolation/compartment.js";
import { fetchGrantFor, isSafe, UNKNOWN } from "../../review/isolation/need.js";
import type { IsolationReport } from "../../review/isolation/report.js";
import { type Answers, describeWant, questionOf, type Want } from "../../review/isolation/wants.js";
import { table } from "../output.js";
import { ask } from "../prompt.js";

const RISKS: Record<Want["kind"], string> = {
  globals: "It would be the host's own, and may undo the isolation.",
  env: "It may hold a secret.",
  fetch: "The module could send there all that it is given.",
  import: "It would run with the app's rights.",
};
const SANDBOX_RISK = "It would be the sandbox process's own, and would undo the compartment there.";
const SANDBOX_RISKS = { ...RISKS, globals: SANDBOX_RISK, import: SANDBOX_RISK };
const MOST_USERS_NAMED = 3;

/** The field that `--isolate` or `--sandbox` asks for. */
export function chosenField(flags: Partial<Record<CompartmentField, boolean>>): CompartmentField | undefined {
  const [field, other] = COMPARTMENT_FIELDS.filter((name) => flags[name]);
  if (other) throw usageProblem("A sandbox isolates its module too. Drop --isolate or --sandbox.");
  return field;
}

function riskOf({ kind, name, isSandboxed }: Want): string {
  return kind !== "import" && isSafe({ kind, name }) ? "" : ` ${(isSandboxed ? SANDBOX_RISKS : RISKS)[kind]}`;
}

function nameUsers({ by }: Pick<Want, "by">): string {
  return nameSome(by.map(redactUrl), MOST_USERS_NAMED);
}

async function askFor(want: Want): Promise<string | undefined> {
  const place = nameEntries(want.keys.map((key) => ({ key })));
  const lead = `${describeWant(want)} is used by ${nameUsers(want)}.${riskOf(want)}`;
  let question = `${lead} ${want.name === UNKNOWN ? `Below which URL may ${place} fetch? [none]` : `Grant it in ${place}? [y/N]`}`;
  for (;;) {
    const answer = (
      await ask(`${printable(question.replace(/^./, (first) => first.toUpperCase()))} `)
    )?.trim();
    if (answer === undefined) throw new Problem("There was no answer, so the policy is unchanged.");
    if (want.name !== UNKNOWN) return /^y(?:es)?$/i.test(answer) ? want.name : undefined;
    if (/^(?:n|no|none)?$/i.test(answer)) return undefined;
    const url = fetchGrantFor(answer);
    if (url !== undefined) return url;
    question =
      "Write an http(s) URL with no password or wildcard, such as https://api.example.com/v1/, or nothing: [none]";
  }
}

/** Asks for each thing that `preview` leaves out. An answer can change what is left, so it is run again after each. */
export async function askForGrants(
  preview: (answers: Answers) => IsolationReport | undefined,
): Promise<Answers> {
  const answers = new Map<string, string | undefined>();
  for (;;) {
    const want = preview(answers)?.leftOut.find((each) => each.canAsk && !answers.has(questionOf(each)));
    if (!want) return answers;
    answers.set(questionOf(want), await askFor(want));
  }
}

export function isolationLines({ entries, granted }: IsolationReport): string[] {
  const rowOf = ({ key, grants, added, sandbox }: IsolationReport["entries"][number]): string[] => {
    const isAdded = Object.values(added).flat().length > 0;
    const isAllNew = describeGrants(added) === describeGrants(grants);
    return [
      key,
      `${describeGrants(grants)}${isAdded ? ` (added: ${isAllNew ? "all" : describeGrants(added)})` : ""}`,
      ...(sandbox ? [describeLimits(sandbox)] : []),
    ];
  };
  const section = (title: string, rows: string[][]): string[] =>
    rows.length > 0 ? [title, ...table(rows, "  ")] : [];
  const uses = granted.map((want) => [describeWant(want), `for ${nameUsers(want)}`]);
  return [
    ...section("Isolated:", entries.filter(({ sandbox }) => !sandbox).map(rowOf)),
    ...section("In a sandbox:", entries.filter(({ sandbox }) => sandbox).map(rowOf)),
    ...section("Granted:", uses),
  ];
}

export function leftOutLines({ leftOut }: IsolationReport): string[] {
  const lines = leftOut.flatMap((want) => [
    `  ${describeWant(want)}, for ${nameUsers(want)}.${riskOf(want)}`,
    `    To grant it, ${want.edit}`,
  ]);
  return lines.length > 0 ? ["NOT GRANTED, so the code is refused where it uses:", ...lines] : [];
}
