import path from "node:path";
import { count } from "../../common/messages/printable.js";
import { redactText } from "../../common/messages/redact.js";
import { convertFile, mergeConversion } from "../../review/import/convert.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printJson } from "../output.js";

export const importFile: CommandSpec<{ json?: boolean }> = {
  usage: "import <file>",
  summary:
    "Add the rules of a deno.lock or of a Node --experimental-policy manifest, and report what does not carry over.",
  flags: [JSON_FLAG],
  examples: ["policy import deno.lock", "policy import policy.json"],
  action(context, [file = ""], { json }) {
    const conversion = convertFile(
      path.resolve(context.setup.policy.folder, context.policyPath(file)),
      context.policy,
    );
    let added = 0;
    context.edit((document) => {
      added = mergeConversion(conversion, document, context.setup.policy);
    });
    const notes = conversion.notes.map(redactText);
    if (json) printJson({ added, notes });
    else
      print(
        `Imported ${count(added, "entry", "entries")} from ${file}.`,
        ...notes.map((note) => `- ${note}`),
      );
    return true;
  },
};
