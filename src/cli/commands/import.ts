import path from "node:path";
import { count } from "../../common/messages/printable.js";
import { convertFile } from "../../review/import/convert.js";
import { mergeConversion } from "../../review/import/merge.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printJson } from "../output.js";
import { signingAdvice, vendorAdvice } from "./pin.js";

export const importFile: CommandSpec<{ json?: boolean }> = {
  usage: "import <file>",
  summary:
    "Add what a deno.json, a deno.lock, an import map, an HTML page with import maps, a webpack.lock, a next.lock or a Node --experimental-policy manifest says, and report what does not carry over.",
  flags: [JSON_FLAG],
  examples: ["policy import deno.json", "policy import importmap.json", "policy import webpack.lock"],
  action(context, [file = ""], { json }) {
    const { setup, policy } = context;
    const conversion = convertFile(path.resolve(setup.policy.folder, context.policyPath(file)), policy);
    let urls: string[] = [];
    let added = 0;
    context.edit((document) => {
      const merged = mergeConversion(conversion, document, setup.policy);
      urls = merged.urls;
      added = urls.length + merged.names.length;
    });
    const notes = [...conversion.notes, ...signingAdvice(policy, urls), ...vendorAdvice(policy, urls.length)];
    if (json) printJson({ added, notes });
    else
      print(
        `Imported ${count(added, "entry", "entries")} from ${file}.`,
        ...notes.map((note) => `- ${note}`),
      );
    return true;
  },
};
