import { Log } from "../common/messages/log.js";
import { describeSystemError, Problem } from "../common/messages/problem.js";
import { type Options, optionOfFlag, withEnvironment } from "../settings/options.js";
import { logSettings } from "../settings/setup.js";
import { prepareRun } from "./run.js";
import { parseRunArguments } from "./run-arguments.js";

export function main(words: string[]): void {
  // `-p` may come before the command.
  const commandAt =
    optionOfFlag(words[0]?.split("=")[0] ?? "") === "path" ? (words[0]?.includes("=") ? 1 : 2) : 0;
  const ordered = [...words.slice(commandAt), ...words.slice(0, commandAt)];
  if (ordered[0] !== "run") {
    runCommand(ordered);
    return;
  }
  let options: Options = {};
  let start: () => void;
  try {
    const parsed = parseRunArguments(words.toSpliced(commandAt, 1));
    options = withEnvironment(parsed.options);
    start = parsed.help ? () => runCommand(["run", "--help"]) : prepareRun(parsed, options);
  } catch (error) {
    reportProblem(error, options);
    return;
  }
  start();
}

function runCommand(words: string[]): void {
  const { execute } = require("./program.js") as typeof import("./program.js");
  execute(words).catch((error: unknown) => reportProblem(error, {}));
}

function reportProblem(error: unknown, options: Options): void {
  const isSystem = error instanceof Error && "syscall" in error;
  if (!(error instanceof Problem || isSystem)) throw error;
  new Log(logSettings(options)).write("error", isSystem ? describeSystemError(error) : error.message);
  process.exitCode = error instanceof Problem ? error.exitCode : 1;
}
