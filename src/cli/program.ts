import { readFileSync } from "node:fs";
import path from "node:path";
import { Command, CommanderError } from "commander";
import { packageFolder } from "../common/files/paths.js";
import { printableLines } from "../common/messages/printable.js";
import { Problem, systemCodeOf } from "../common/messages/problem.js";
import { redactText } from "../common/messages/redact.js";
import { OPTION_NAMES } from "../settings/options.js";
import { add } from "./commands/add.js";
import { audit } from "./commands/audit.js";
import { auditPrune, auditVerify } from "./commands/audit-upkeep.js";
import { dev } from "./commands/dev.js";
import { diff } from "./commands/diff.js";
import { explain } from "./commands/explain.js";
import { fetch } from "./commands/fetch.js";
import { importFile } from "./commands/import.js";
import { init } from "./commands/init.js";
import { keygen } from "./commands/keygen.js";
import { ls } from "./commands/ls.js";
import { merge } from "./commands/merge.js";
import { outdated } from "./commands/outdated.js";
import { pin } from "./commands/pin.js";
import { prelink } from "./commands/prelink.js";
import { publish } from "./commands/publish.js";
import { refreshRoot } from "./commands/refresh-root.js";
import { addRemote, addScope, deleteRemote, updateRemote } from "./commands/remotes.js";
import { remove } from "./commands/remove.js";
import { revoke } from "./commands/revoke.js";
import { sbomCommand } from "./commands/sbom.js";
import { serve } from "./commands/serve.js";
import { sign } from "./commands/sign.js";
import { addSigner, removeSigner } from "./commands/signers.js";
import { types } from "./commands/types.js";
import { prune, unpin } from "./commands/unpin.js";
import { update } from "./commands/update.js";
import { upgrade } from "./commands/upgrade.js";
import { validate } from "./commands/validate.js";
import { vendor } from "./commands/vendor.js";
import { verify } from "./commands/verify.js";
import { type CommandSpec, define } from "./define.js";
import { hasPrintedJson, printJson } from "./output.js";

/** Only for the help: main.ts parses `run` itself. */
const run: CommandSpec<unknown> = {
  usage: "run <script|url|bin> [args...]",
  summary:
    "Run a program under the policy. Other flags before the script go to Node, and all that follows it goes to the script.",
  shared: OPTION_NAMES,
  examples: ["run app.mjs", "run --strict --enable-source-maps server.mjs --port 3000", "run next dev"],
  action: () => false,
};

export function buildProgram(): Command {
  const { version } = JSON.parse(readFileSync(path.join(packageFolder(), "package.json"), "utf8"));
  const program = new Command("extmod")
    .description("Import ES modules from http(s) URLs, under a policy.")
    .version(version)
    .exitOverride()
    .enablePositionalOptions()
    .configureOutput({ outputError: (text, write) => write(printableLines(redactText(text))) })
    .showHelpAfterError("Add --help to see what it takes.");
  const group = (name: string, summary: string, example: string): Command =>
    program
      .command(name)
      .description(summary)
      .addHelpText("after", `\nExample:\n  extmod ${name} ${example}`);
  const list = (parent: Command, ...specs: CommandSpec<never>[]): void => {
    for (const spec of specs) define(parent, spec);
  };
  list(program, init, add, remove, outdated, upgrade, run, ls);
  list(
    group("config", "Allow, move or remove a remote.", "add-remote https://cdn.example.com/ui/"),
    addRemote,
    updateRemote,
    deleteRemote,
  );
  list(
    group("policy", "Edit and review the policy.", "pin app.mjs"),
    addScope,
    pin,
    prelink,
    update,
    unpin,
    prune,
    explain,
    diff,
    merge,
    importFile,
    addSigner,
    removeSigner,
    revoke,
    refreshRoot,
  );
  list(program, fetch, vendor, validate, sbomCommand(version), keygen, sign, verify, publish, serve, dev);
  list(define(program, audit), auditVerify, auditPrune);
  list(program, types);
  return program.addHelpText(
    "after",
    "\nExample:\n  extmod init --strict && extmod add https://esm.sh/ms@2.1.3 && extmod run app.mjs",
  );
}

export async function execute(words: string[]): Promise<void> {
  process.stdout.on("error", (error) => {
    // A reader such as `head` has seen enough.
    if (systemCodeOf(error) === "EPIPE") process.exit();
    throw error;
  });
  try {
    await buildProgram().parseAsync(words, { from: "user" });
  } catch (error) {
    // A program that asked for JSON gets some, even when there is no report.
    if (error instanceof Problem && words.includes("--json") && words[0] !== "audit" && !hasPrintedJson())
      printJson({ error: error.message });
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  }
}
