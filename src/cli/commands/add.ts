import { existsSync, rmSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { count, nameSome } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { POLICY_FILE_NAME, type PolicyDocument } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { findPolicyFile } from "../../policy/load.js";
import { shortNameOf } from "../../review/dependencies/list.js";
import { pinnedAsAddWould, signingsInUse } from "../../review/dependencies/pin-signatures.js";
import { reachOfNew } from "../../review/dependencies/reach.js";
import { rootAt } from "../../review/dry-run/dry-run.js";
import { CONFINED } from "../../review/isolation/obstacles.js";
import { pinnedRouteOf, remotePins } from "../../review/pin/entries.js";
import { dryRunToPin } from "../../review/pin/pin.js";
import { modulesOf, PinWriter } from "../../review/pin/writer.js";
import { locatePackage, packageOf } from "../../review/sbom/cdn-packages.js";
import { type Context, parseRemoteUrl } from "../context.js";
import { type CommandSpec, NETWORK_OPTIONS } from "../define.js";
import { print, table } from "../output.js";
import { canAsk, confirm } from "../prompt.js";
import { StagedContext } from "../staged-context.js";
import { AGE_FLAG, AgeStep } from "./age-step.js";
import { EMPTY_POLICY } from "./init.js";
import { chosenField, isolationLines, leftOutLines } from "./isolation-review.js";
import { finishChange, SIGNER_FLAG, STEP_FLAGS, type StepFlags } from "./last-steps.js";
import { type PinOptions, pinAll } from "./pinning.js";
import { DEFAULT_FOLDER } from "./vendor.js";

interface AddFlags extends StepFlags, Pick<PinOptions, "isolate" | "sandbox" | "commonjs"> {
  ssr?: boolean;
  as?: string;
  yes?: boolean;
  vendor?: boolean;
  ignoreReleaseAge?: boolean;
}

const IMPORT_NAME = /^[@#~]?[\w][\w.@-]*(?:\/[\w][\w.@-]*)*$/;

const isSameUrl = (text: string | null | undefined, url: string): boolean =>
  looksRemote(text ?? "") && lookupKey(text as string) === lookupKey(url);

function requireFreeName({ imports = {}, aliases }: PolicyDocument, name: string, url: string): void {
  if (!IMPORT_NAME.test(name) || isBuiltin(name))
    throw usageProblem(
      `--as takes a name to import, such as "ms" or "@acme/ui", that is no built-in. "${name}" is none.`,
    );
  const [taken] = [imports, aliases].flatMap((names) =>
    Object.hasOwn(names, name) && !isSameUrl(names[name], url) ? [names[name]] : [],
  );
  if (taken === null)
    throw new Problem(`The import map blocks "${name}", and nothing was changed. Choose another name.`);
  if (taken !== undefined)
    throw new Problem(
      `"${name}" names ${redactUrl(taken)} already, and nothing was changed. Choose another name, or run: extmod upgrade ${shellWord(name)} --to ${shellWord(redactUrl(url))}`,
    );
}

/** An alias records that the user asked for this URL, so that it stays when a package that imports it goes. */
function giveName(document: PolicyDocument, policy: Policy, url: string, as: string | undefined): void {
  const { imports = {}, aliases } = document;
  if (as !== undefined) document.imports = { ...imports, [as]: url };
  else if (![...Object.values(imports), ...Object.values(aliases)].some((target) => isSameUrl(target, url))) {
    const base = shortNameOf(url, policy);
    // On the command line, an alias would hide a file of that name.
    const isTaken = (name: string): boolean =>
      name in aliases || name in imports || existsSync(policy.resolvePath(name));
    let name = base;
    for (let number = 2; isTaken(name); number++) name = `${base}-${number}`;
    aliases[name] = url;
  }
}

/** With npm, to add another version replaces the first. */
function warnOfOtherVersion({ policy, log }: Context, url: string): void {
  const { imports = {}, aliases } = policy.document;
  const added = locatePackage(url, policy);
  for (const [name, target] of Object.entries({ ...aliases, ...imports })) {
    const other = target && looksRemote(target) ? locatePackage(target, policy) : undefined;
    if (other && other.package.name === added?.package.name && other.prefix !== added.prefix)
      log.warn(
        `The project has ${redactUrl(other.prefix)} too, and keeps it. To replace a version, use: extmod upgrade ${shellWord(name)}`,
      );
  }
}

/** Gives whether the code reaches for anything. */
function showReview(modules: Module[], urls: string[], policy: Policy): boolean {
  const packages = new Set(
    modules
      .flatMap((module) => packageOf(module, policy) ?? [])
      .map(({ name, version }) => (version ? `${name}@${version}` : name)),
  );
  const bytes = modules.reduce((sum, { content }) => sum + content.bytes.length, 0);
  const size = bytes < 1000 ? count(bytes, "byte") : `${Math.round(bytes / 1000)} kB`;
  const reach = reachOfNew(modules, urls);
  const data = modules.filter(({ program }) => program.format === "data").map(({ home }) => redactUrl(home));
  print(
    `Read ${count(modules.length, "module")}, ${size}${packages.size > 0 ? `, of ${[...packages].join(", ")}` : ""}.`,
    ...(data.length > 0
      ? [`Among them are files that the code reads or fetches, which are pinned too: ${nameSome(data, 5)}`]
      : []),
    ...(reach.length === 0
      ? ["The code names no built-in, package, variable or other origin."]
      : [
          "THE CODE REACHES FOR:",
          ...table(
            reach.map(({ kind, name, by }) => [kind, name, `from ${by}`]),
            "  ",
          ),
        ]),
  );
  return reach.length > 0;
}

async function addTo(original: Context, urls: string[], flags: AddFlags): Promise<boolean> {
  const { as, yes, vendor, isolate, sandbox, ssr, commonjs, ignoreReleaseAge, dryRun } = flags;
  const before = original.policy;
  const field = chosenField(flags);
  if (ssr && field)
    throw usageProblem(
      `--ssr is for client modules, which cannot be ${CONFINED[field]}. Drop --ssr or --${field}.`,
    );
  if (as !== undefined) requireFreeName(before.document, as, urls[0] as string);
  const context = new StagedContext(original);
  const step = new AgeStep(context, ignoreReleaseAge);
  if (step.ages.cutoff !== undefined)
    await step.withOlderVersions(
      () =>
        dryRunToPin(
          { ...context.setup, policy: { ...context.setup.policy, takesCommonJs: commonjs } },
          urls,
          urls.map(rootAt),
        ),
      ({ graph }) => modulesOf(graph),
    );
  const { modules, isolated } = await pinAll(context, urls, { isolate, sandbox, commonjs });
  await step.requireAge(modules, before);

  const homes = new Map(modules.map((module) => [lookupKey(module.home), module]));
  const reaches = await context.status.during("Reading the code", () =>
    showReview([...homes.values()], urls, context.policy),
  );
  if (isolated) print(...isolationLines(isolated), ...leftOutLines(isolated));
  if (reaches && !yes && !dryRun && canAsk() && !(await confirm("Add it?")))
    throw new Problem("Nothing was changed.");
  context.edit((document) => {
    for (const url of urls) giveName(document, context.policy, url, as);
    for (const url of ssr ? urls : [])
      new PinWriter(document, context.policy.source).entryAt(
        pinnedRouteOf(context.policy, url)?.at(-1)?.url ?? url,
      ).ssr = true;
    // A project that has pins and no vendor folder has chosen to go without.
    if (vendor !== false && remotePins(before).length === 0) document.vendor ??= DEFAULT_FOLDER;
  });
  for (const url of urls) warnOfOtherVersion(original, url);
  const isNew = context.files.changed.size > 0;
  const done = urls.map((url) =>
    isNew
      ? `Added ${redactUrl(url)}${as === undefined ? "" : `, to be imported as "${as}".`}`
      : `${redactUrl(url)} was added already.`,
  );
  const reviewed = pinnedAsAddWould(context.policy, modules, urls);
  // A new name may change what a prelinked graph imports.
  const successors = as === undefined ? undefined : new Map();
  return finishChange(
    context,
    { done, pinned: [...homes.keys()], wantsSigner: signingsInUse(before).length > 0, reviewed, successors },
    flags,
  );
}

export const add: CommandSpec<AddFlags> = {
  usage: "add <url...>",
  summary:
    "Add a dependency: show what its code reaches for, pin it and all that it imports, vendor it, and sign the pins. It writes a policy if there is none.",
  flags: [
    ["--as <name>", "let the project import it by this name"],
    ["--isolate", "isolate it, with the grants that it appears to need"],
    ["--sandbox", "let only sandbox() load it, with the grants that it appears to need"],
    ["--ssr", "let this client module run on the server too, with the app's rights"],
    ["--commonjs", "take CommonJS and UMD files too"],
    ["--no-vendor", "do not start a vendor folder for the project's first pin"],
    ["-y, --yes", "on a terminal, do not ask before adding code that reaches for something"],
    AGE_FLAG,
    SIGNER_FLAG,
    ...STEP_FLAGS,
  ],
  shared: NETWORK_OPTIONS,
  readsOwnPolicy: true,
  examples: ["add https://esm.sh/ms@2.1.3", "add https://esm.sh/zod@4 --as zod"],
  async action(context, words, flags) {
    const urls = words.map((word) => {
      if (/^(?:@[\w.-]+\/)?[\w-]+(?:@[^/]+)?$/.test(word))
        throw usageProblem(
          `add takes a URL, and "${word}" is none. For an npm package, name a CDN, as in: extmod add ${shellWord(`https://esm.sh/${word}`)}`,
        );
      return parseRemoteUrl(word);
    });
    if (flags.as !== undefined && urls.length > 1)
      throw usageProblem("--as names one URL. Add the others by themselves.");
    // A path that -p names is more likely mistyped than new.
    const created = findPolicyFile(context.options.path) === undefined ? POLICY_FILE_NAME : undefined;
    if (created) writeFileSync(created, EMPTY_POLICY, { flag: "wx" });
    let isKept = false;
    try {
      await context.loadPublishedBaselines();
      const passed = await addTo(context, urls, flags);
      isKept = !flags.dryRun;
      if (created && isKept)
        print(`Wrote ${created}, since there was no policy. It is not strict, and asks for no signature.`);
      return passed;
    } finally {
      if (created && !isKept) rmSync(created);
    }
  },
};
