import { type Command, Option } from "commander";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { isRefusal } from "../common/messages/refusal.js";
import { describeDenial } from "../errors.js";
import { findPolicyFile } from "../policy/load.js";
import { loadEnvFiles } from "../settings/env-file.js";
import { kebabCase, OPTIONS, type Options, setOption, withEnvironment } from "../settings/options.js";
import { Context } from "./context.js";
import { undoFor } from "./undo.js";

export interface CommandSpec<Flags> {
  /** The name and the arguments, in commander's notation. */
  usage: string;
  summary: string;
  /** Each of the command's own flags, with its help. */
  flags?: [flags: string, help: string][];
  /** The options of `run` that it takes too. With `baseline` among them, published baselines are downloaded first. */
  shared?: (keyof Options)[];
  /** The command reads the policy and its published baselines itself, if it needs them. */
  readsOwnPolicy?: boolean;
  examples: string[];
  /** `words` are the arguments. It gives false when a check failed. */
  action(context: Context, words: string[], flags: Flags): Promise<boolean | undefined> | boolean | undefined;
}

/** What every command that fetches takes. */
export const NETWORK_OPTIONS: (keyof Options)[] = [
  "baseline",
  "cacheDir",
  "stateDir",
  "resolverTimeoutMs",
  "loaderTimeoutMs",
  "logLevel",
  "logOutput",
  "ignoreWarnings",
];
export const JSON_FLAG: [string, string] = ["--json", "print JSON"];
const ENV_FILE_FLAG: [string, string] = [
  "--env-file <file...>",
  "read variables, such as tokens, from this file too; it can be repeated",
];

/** For a command that has both `--format` and `--json`. */
export function requireFormat(formats: string[], format: string, json: boolean | undefined): void {
  if (!formats.includes(format))
    throw usageProblem(`--format must be one of ${formats.join(", ")}, not "${format}".`);
  if (json && format !== "json") throw usageProblem("--json and --format disagree. Drop one of them.");
}

function addShared(command: Command, name: keyof Options, options: Options): void {
  const { flag, short, value, help } = OPTIONS[name];
  const argument = value === undefined ? "" : ` <${typeof value === "string" ? value : value.join("|")}>`;
  for (const spelling of new Set([flag, `--${name}`, `--${kebabCase(name)}`])) {
    const option = new Option(spelling + argument, help).hideHelp(spelling !== flag);
    // Commander's constructor refuses a short flag of two letters, but its parser takes one.
    if (short && spelling === flag) Object.assign(option, { short, flags: `${short}, ${option.flags}` });
    command
      .addOption(option)
      .on(`option:${option.name()}`, (text?: string) => setOption(options, name, text ?? "1", spelling));
  }
}

export async function perform<Flags>(
  spec: CommandSpec<Flags>,
  context: Context,
  words: string[],
  flags: Flags,
): Promise<boolean | undefined> {
  const file = findPolicyFile(context.options.path);
  if (file !== undefined) undoFor(file, context.options);
  if (spec.shared?.includes("baseline") && !spec.readsOwnPolicy) await context.loadPublishedBaselines();
  try {
    return await spec.action(context, words, flags);
  } catch (error) {
    // A rule that cannot be met is found wherever a command reads it, and not only in a dry run.
    throw isRefusal(error) ? new Problem(describeDenial(error)) : error;
  }
}

export function define<Flags>(parent: Command, spec: CommandSpec<Flags>): Command {
  const command = parent.command(spec.usage).description(spec.summary);
  const options: Options = {};
  const fetches = spec.shared?.includes("resolverTimeoutMs") && !spec.usage.startsWith("run ");
  for (const [flags, help] of [...(spec.flags ?? []), ...(fetches ? [ENV_FILE_FLAG] : [])]) {
    const option = new Option(flags.replace("...>", ">"), help);
    command.addOption(
      flags.endsWith("...>")
        ? option.argParser((value, before: string[] = []) => [...before, value])
        : option,
    );
  }
  for (const name of new Set<keyof Options>(["path", ...(spec.shared ?? [])]))
    addShared(command, name, options);
  command.addHelpText(
    "after",
    `\nExample${spec.examples.length > 1 ? "s" : ""}:\n${spec.examples.map((example) => `  extmod ${example}`).join("\n")}`,
  );
  return command.action(async () => {
    if (Object.keys(parent.opts()).length > 0)
      throw usageProblem(`Put the flags after "${command.name()}". Add --help to see which it takes.`);
    loadEnvFiles(command.opts().envFile ?? []);
    const passed = await perform(
      spec,
      new Context(withEnvironment(options)),
      command.args,
      command.opts() as Flags,
    );
    if (passed === false) process.exitCode = 1;
  });
}
