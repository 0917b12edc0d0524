import { usageProblem } from "../../common/messages/problem.js";
import { requirePolicyFile } from "../../policy/load.js";
import { validateBaseline } from "../../review/validate/baseline-file.js";
import { FINDING_FORMATS } from "../../review/validate/formats.js";
import { validatePolicy } from "../../review/validate/validate.js";
import { type CommandSpec, NETWORK_OPTIONS, requireFormat } from "../define.js";
import { printBlock } from "../output.js";

const FORMATS = Object.keys(FINDING_FORMATS);

export const validate: CommandSpec<{
  online?: boolean;
  format?: string;
  json?: boolean;
  maxWarnings?: string;
}> = {
  usage: "validate [file...]",
  summary:
    "Check the policy, offline, and the imports of these entry files. It runs nothing, and requests only published baselines. With --strict, it fails on every resource that strict mode would deny. -p may name a baseline.",
  flags: [
    ["--online", "fetch afresh, and check every pin and signature"],
    [`--format <${FORMATS.join("|")}>`, "the form of the report (default: text)"],
    ["--json", "the same as --format json"],
    ["--max-warnings <n>", "fail if there are more warnings than this"],
  ],
  shared: ["strict", ...NETWORK_OPTIONS, "auditDir", "policyIntegrity", "cachedOnly"],
  readsOwnPolicy: true,
  examples: ["validate", "validate --strict --online --format github app.mjs"],
  async action(
    { options, log, baselineFile },
    files,
    { online, json, format = json ? "json" : "text", maxWarnings },
  ) {
    requireFormat(FORMATS, format, json);
    if (maxWarnings !== undefined && !/^\d+$/.test(maxWarnings))
      throw usageProblem(`--max-warnings must be a whole number, not "${maxWarnings}".`);
    if (baselineFile && (files.length > 0 || online || options.strict || options.policyIntegrity))
      throw usageProblem(
        'The file that -p names has no "aliases", so it is a baseline, and is checked by itself. To check a project against it, name it with --baseline.',
      );
    const findings = baselineFile
      ? validateBaseline(baselineFile)
      : await validatePolicy(requirePolicyFile(options.path), options, online === true, files);
    const warnings = findings.filter(({ level }) => level === "warning").length;
    const isOverLimit = warnings > Number(maxWarnings ?? warnings);
    const passed = findings.every(({ level }) => level !== "error") && !isOverLimit;
    printBlock(FINDING_FORMATS[format as keyof typeof FINDING_FORMATS](findings, passed));
    if (isOverLimit) log.write("error", `There are more warnings than --max-warnings ${maxWarnings} allows.`);
    return passed;
  },
};
