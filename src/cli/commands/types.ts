import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { writeAtomically } from "../../common/files/write.js";
import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { addressOf, isRemote, looksRemote } from "../../common/url/address.js";
import { urlOfRoot } from "../../review/dry-run/reachable.js";
import { walkLocalFiles, walkProject } from "../../review/project/files.js";
import { declarationsFor, HEADER } from "../../review/types/declarations.js";
import { fetchTypeSources } from "../../review/types/sources.js";
import { type CommandSpec, NETWORK_OPTIONS } from "../define.js";
import { print } from "../output.js";

const TYPE_IMPORT = /\b(?:import|export)\s+type\b[^;"']*?\bfrom\s*["'](https?:[^"'\n]+)["']/g;

export const types: CommandSpec<{ out?: string }> = {
  usage: "types [url|file...]",
  summary:
    "Write declarations that let tsc and editors type URL imports. With no argument it covers the project's source files and the policy's resources.",
  flags: [["--out <file>", "where to write them (default: extmod-env.d.ts beside the policy)"]],
  shared: NETWORK_OPTIONS,
  examples: ["types", "types src/app.ts --out src/remote.d.ts"],
  async action(context, words, { out }) {
    const { setup, policy, log } = context;
    const { folder } = setup.policy;
    const file = out ?? path.join(folder, "extmod-env.d.ts");
    if (existsSync(file) && !readFileSync(file, "utf8").includes(HEADER.trim())) {
      throw new Problem(
        `${shortPath(file)} was not written by extmod, so it is not overwritten. Name another file with --out.`,
      );
    }
    const named = context.sortArguments(words);
    const urls =
      words.length > 0
        ? named.urls
        : [...policy.resources.keys()].filter((url) => isRemote(url) && !policy.ruleFor(url)?.deny);
    const local = words.length > 0 ? walkLocalFiles(named.files, policy) : walkProject(policy);
    const imported = new Map(
      local.roots
        .filter(({ optional }) => !optional)
        .map((root) => [root.specifier, urlOfRoot(policy, root) ?? root.specifier] as const)
        .filter(([, url]) => looksRemote(url)),
    );
    for (const { name } of local.files) {
      for (const [, url = ""] of readFileSync(name, "utf8").matchAll(TYPE_IMPORT))
        if (looksRemote(url)) imported.set(url, addressOf(url));
    }
    const wanted = [...new Set([...urls, ...imported.values()])];
    const warn = (message: string): void => log.warn(message);
    const modules = await fetchTypeSources(setup, wanted, warn);
    writeAtomically(file, declarationsFor(modules, imported, folder, warn));
    print(`Wrote types for ${count(modules.size, "module")} to ${shortPath(path.resolve(file))}`);
    return wanted.every((url) => modules.has(url));
  },
};
