// Prints docs/cli.md, from the definitions that the command line itself uses.
import { createRequire } from "node:module";

const { buildProgram } = createRequire(import.meta.url)("../dist/cli-program.cjs");

const cell = (text) => text.replaceAll("|", "\\|");

function examplesOf(command) {
  let help = "";
  command.configureOutput({
    writeOut: (text) => {
      help += text;
    },
  });
  command.outputHelp();
  return help
    .split(/\nExamples?:\n/)[1]
    .replace(/^ +/gm, "")
    .trim();
}

function* sections(command, above) {
  const name = `${above} ${command.name()}`;
  const options = command.options.filter((option) => !option.hidden && option.long !== "--path");
  if (command.options.length > 0) {
    const usage = command.registeredArguments.map(
      (argument) =>
        `${argument.required ? "<" : "["}${argument.name()}${argument.variadic ? "..." : ""}${argument.required ? ">" : "]"}`,
    );
    const rows = options.map((option) => `| \`${cell(option.flags)}\` | ${cell(option.description)} |`);
    yield `## \`${[name, ...usage].join(" ")}\``;
    yield command.description();
    if (rows.length > 0) yield ["| option | meaning |", "| --- | --- |", ...rows].join("\n");
    yield `\`\`\`text\n${examplesOf(command)}\n\`\`\``;
  }
  for (const child of command.commands) yield* sections(child, name);
}

const introduction = [
  "# Command line",
  "<!-- Written by `npm run docs`. -->",
  "Every command takes `-p, --path` for the policy file, which is otherwise the nearest `.extmod.json` from the working directory up, and checks the policy first. Results go to standard output, and messages to standard error. The exit status is 0 when all is well, 1 when a check failed, and 2 for wrong usage. `run` ends as its program ends.",
  "A camel-case flag also works in kebab-case. Where a command takes a URL, an alias works too.",
];
console.log(
  [...introduction, ...buildProgram().commands.flatMap((command) => [...sections(command, "extmod")])].join(
    "\n\n",
  ),
);
