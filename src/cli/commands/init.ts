import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { packageFolder } from "../../common/files/paths.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { emptyDocument, POLICY_FILE_NAME } from "../../core/policy/document.js";
import { findPolicyFile } from "../../policy/load.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";

const TEMPLATES = path.join(packageFolder(), "policies");
const names = readdirSync(TEMPLATES).map((file) => path.basename(file, ".json"));

export const init: CommandSpec<{ template?: string }> = {
  usage: "init",
  summary: "Write a policy that allows nothing remote, or one from a template. It never overwrites.",
  flags: [["--template <name>", `one of ${names.join(", ")}`]],
  examples: ["init", "init --template pinned-cdn"],
  action({ options }, _, { template }) {
    if (template !== undefined && !names.includes(template))
      throw usageProblem(`There is no template "${template}". Choose one of ${names.join(", ")}.`);
    const file = findPolicyFile(options.path ?? POLICY_FILE_NAME) as string;
    if (existsSync(file))
      throw new Problem(
        `${shortPath(file)} exists already, and is unchanged. Delete it first to start again.`,
      );
    const text =
      template === undefined
        ? `${JSON.stringify(emptyDocument(), null, 2)}\n`
        : readFileSync(path.join(TEMPLATES, `${template}.json`));
    writeFileSync(file, text, { flag: "wx" });
    const next =
      template === undefined
        ? "It allows nothing remote yet. Next: extmod policy pin URL"
        : "Put your own URLs and signers in it, then run: extmod validate";
    print(`Wrote ${shortPath(file)}. ${next}`);
    return true;
  },
};
