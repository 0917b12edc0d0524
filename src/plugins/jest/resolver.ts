import path from "node:path";
import { runBlocking } from "../../common/async/steps.js";
import { Log } from "../../common/messages/log.js";
import { looksRemote } from "../../common/url/address.js";
import type { Fill } from "../../protocol/needs.js";
import type { Setup } from "../../settings/setup.js";
import type { Question } from "../build.js";
import { Builds } from "../builds.js";
import { idFor } from "../module-ids.js";
import { JestFiles } from "./files.js";
import { importerIn } from "./importer.js";

interface ResolverOptions {
  basedir: string;
  /** Absent while Jest reads its own configuration. */
  rootDir?: string;
  conditions?: string[];
  defaultResolver(specifier: string, options: ResolverOptions): string;
}

const IN_PACKAGE = /[/\\]node_modules[/\\]/;

const files = new JestFiles();
const projects = new Map<string, Builds>();

function openFetcher(setup: Setup): Fill {
  const { FetcherThread } = require("../../fetcher/thread.js") as typeof import("../../fetcher/thread.js");
  const thread = new FetcherThread(setup);
  return (job) => thread.fillBlocking(job);
}

function buildsAt(root: string): Builds {
  const builds = projects.get(root) ?? Object.assign(new Builds({}, openFetcher), { root, purpose: "test" });
  projects.set(root, builds);
  return builds;
}

/** A file of extmod's making, or what Jest is to resolve, and from where. */
function redirect(
  specifier: string,
  { basedir, conditions = [] }: ResolverOptions,
  builds: Builds,
): string | [string, string] {
  const isImport = conditions.includes("import");
  const question: Question = {
    specifier,
    importer: files.idIn(basedir) ?? path.join(basedir, path.sep),
    platform: conditions.includes("browser") ? "browser" : "server",
    // Babel makes a `require()` of the project's imports.
    isRequire: !isImport && IN_PACKAGE.test(basedir),
    form: undefined,
  };
  const isGated = question.isRequire
    ? looksRemote(specifier)
    : builds.current.isGated(specifier, question.importer);
  // Under --watch, the policy may have changed.
  const build = isGated ? builds.renew() : builds.current;
  if (isGated) Object.assign(question, importerIn(basedir, specifier));
  const answer = runBlocking(build.resolve(question));
  if (answer && "id" in answer) {
    // From Node 24.9, Jest refuses the attribute before it runs the file that would say why.
    const hidden = isImport && question.form?.type !== undefined && build.modules.failureOf(answer.id);
    if (hidden) new Log(build.setup.settings).write("error", hidden.message);
    const isJson = build.modules.isJson(answer.id);
    return files.write(build.modules, answer.id, isImport ? (isJson ? "json" : "mjs") : "cjs");
  }
  return answer && "from" in answer ? [answer.specifier, path.dirname(answer.from)] : [specifier, basedir];
}

export function sync(specifier: string, options: ResolverOptions): string {
  if (options.rootDir === undefined) return options.defaultResolver(specifier, options);
  let found: ReturnType<typeof redirect>;
  try {
    found = redirect(specifier, options, buildsAt(options.rootDir));
  } catch (error) {
    return files.writeFailure(idFor(specifier, "failure"), error);
  }
  return typeof found === "string"
    ? found
    : options.defaultResolver(found[0], { ...options, basedir: found[1] });
}
