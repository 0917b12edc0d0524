import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { writeAtomically } from "../../common/files/write.js";
import { count } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote } from "../../common/url/address.js";
import { walkLocalFiles, walkProject } from "../../review/project/files.js";
import { declarationsFor, HEADER } from "../../review/types/declarations.js";
import { ownImportsOf } from "../../review/types/own-files.js";
import { fetchTypeSources } from "../../review/types/sources.js";
import { type CommandSpec, NETWORK_OPTIONS } from "../define.js";
import { print } from "../output.js";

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
    const warn = (message: string): void => log.warn(message);
    const own = ownImportsOf(local, policy, warn);
    const wanted = [...new Set([...urls, ...own.names.values(), ...own.types.values()])];
    const sources = await fetchTypeSources(setup, wanted, warn);
    const { modules } = sources;
    writeAtomically(file, declarationsFor(sources, own, folder, warn));
    print(`Wrote types for ${count(modules.size, "module")} to ${shortPath(path.resolve(file))}`);
    return wanted.every((url) => modules.has(url));
  },
};
