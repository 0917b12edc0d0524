import { count, nameSome } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Dependency } from "../../review/dependencies/list.js";
import { mentionsOf } from "../../review/dependencies/mentions.js";
import { isRange, isVersioned } from "../../review/dependencies/outdated.js";
import { remotePins } from "../../review/pin/entries.js";
import { semver } from "../../review/registry/registry.js";
import { locatePackage } from "../../review/sbom/cdn-packages.js";
import { relocate } from "../../review/update/move/relocation.js";
import { type Context, parseRemoteUrl } from "../context.js";
import { type CommandSpec, NETWORK_OPTIONS } from "../define.js";
import { logWarnings, print } from "../output.js";
import { canAsk, confirm } from "../prompt.js";
import { StagedContext } from "../staged-context.js";
import { AGE_FLAG, AgeStep, PassedOver } from "./age-step.js";
import { finishChange, SIGNER_FLAG, STEP_FLAGS, type StepFlags } from "./last-steps.js";
import { selectPins } from "./select.js";
import { parseMove } from "./update-review.js";
import { section } from "./update-text.js";
import { Upgrades } from "./upgrade-steps.js";

interface UpgradeFlags extends StepFlags {
  to?: string;
  yes?: boolean;
  ignoreReleaseAge?: boolean;
}

/** A version that another package names exactly can only move with that package. */
const canMove = (dependency: Dependency): boolean => dependency.isDirect || isRange(dependency);

async function selected(
  context: Context,
  upgrades: Upgrades,
  word: string,
): Promise<{ urls: string[]; found: Dependency[] }> {
  const dependencies = await upgrades.dependencies();
  const urls = selectPins(context, dependencies, word);
  const all = dependencies.all.filter(({ pins }) => pins.some((url) => urls.includes(url)));
  if (all.length === 0 || all.some(canMove)) return { urls, found: all.filter(canMove) };
  const names = dependencies.namesLeadingTo(urls);
  throw new Problem(
    `${redactUrl(word)} is imported at that exact version by ${nameSome(names, 3)}. Upgrade that instead.`,
  );
}

async function upgradeTo(context: Context, upgrades: Upgrades, word: string, to: string): Promise<void> {
  const { urls, found } = await selected(context, upgrades, word);
  if (context.remoteUrlOf(to) === undefined && !to.includes("/")) {
    if (found.length === 0)
      throw new Problem(
        `${redactUrl(word)} names no version of a known package. Give --to the whole new URL.`,
      );
    for (const dependency of found)
      await upgrades.toVersion(dependency, semver().valid(to) ?? (await upgrades.versionFor(dependency, to)));
    return;
  }
  const target = lookupKey(context.remoteUrlOf(to) ?? parseRemoteUrl(to));
  // All the files of a package move together, whichever of them is named.
  const { prefix } = locatePackage(target, context.policy) ?? {};
  const whole =
    found.length === 1 && found[0]?.place && prefix !== undefined
      ? { from: found[0].prefix, to: prefix }
      : undefined;
  const isWhole =
    whole && (target.replace(/\/$/, "") === prefix || urls.some((url) => relocate(url, whole) === target));
  const move = isWhole ? whole : parseMove(context, [urls.length === 1 ? (urls[0] as string) : word], to);
  await upgrades.move(move, `${redactUrl(move.from)} -> ${redactUrl(move.to)}`);
}

/** Gives a sentence for each newer version that is passed over. */
async function upgradeToNewest(context: Context, upgrades: Upgrades, words: string[]): Promise<string[]> {
  const prefixes = new Set<string>();
  for (const word of words) {
    const { urls, found } = await selected(context, upgrades, word);
    for (const { prefix } of found) prefixes.add(prefix);
    if (found.length === 0) await upgrades.refresh(urls);
  }
  const notes: string[] = [];
  const seen = new Set<string>();
  // A step may add and drop dependencies, so the list is read again after each.
  for (;;) {
    const open = (await upgrades.dependencies()).all.filter(
      (each) => !seen.has(each.prefix) && (words.length > 0 ? prefixes.has(each.prefix) : canMove(each)),
    );
    // What `policy update` does comes first, since it reads the project's imports as they are on the disk.
    const next = open.find((each) => !isVersioned(each)) ?? open.find(({ isDirect }) => isDirect) ?? open[0];
    if (!next) return notes;
    seen.add(next.prefix);
    try {
      notes.push(...(await upgrades.toNewest(next)));
    } catch (error) {
      if (!(error instanceof PassedOver) || words.length > 0) throw error;
      notes.push(`${next.package?.name ?? redactUrl(next.prefix)} is not upgraded. ${error.message}`);
    }
  }
}

export const upgrade: CommandSpec<UpgradeFlags> = {
  usage: "upgrade [name|url...]",
  summary:
    "Move the named dependencies, or all, to their newest versions. It shows the review of policy update, and then moves the pins, rewrites your imports, vendors, prelinks and signs. It does all of that or none.",
  flags: [
    ["--to <url|version>", "move the one named dependency here, in place of its newest version"],
    ["-y, --yes", "agree without being asked; this grants an isolated module nothing new"],
    AGE_FLAG,
    SIGNER_FLAG,
    ...STEP_FLAGS,
  ],
  shared: NETWORK_OPTIONS,
  examples: [
    "upgrade",
    "upgrade ms --to 2.1.3 --yes",
    "upgrade ui --to https://cdn.example.com/ui/v2/index.mjs",
  ],
  async action(original, words, flags) {
    const { to, yes, dryRun, ignoreReleaseAge } = flags;
    if (to !== undefined && words.length !== 1)
      throw usageProblem("--to goes with one dependency, as in: extmod upgrade ms --to 2.1.3");
    const context = new StagedContext(original);
    const upgrades = new Upgrades(
      context,
      new AgeStep(context, ignoreReleaseAge),
      !yes && !dryRun && canAsk(),
    );
    if (to !== undefined) await upgradeTo(context, upgrades, words[0] as string, to);
    else logWarnings(context.log, await upgradeToNewest(context, upgrades, words));
    const { titles, change } = upgrades;
    if (titles.length === 0) {
      print("There is nothing to upgrade.");
      return true;
    }
    if (titles.length > 1)
      print(`${count(titles.length, "upgrade")}:`, ...titles.map((title) => `  ${title}`), "");
    const pins = new Set(remotePins(context.policy));
    const dropped = new Set(remotePins(original.policy).filter((url) => !pins.has(url)));
    const mentions = mentionsOf(dropped, context.policy, context.files.changed);
    print(
      ...section(
        "THESE LINES STILL HAVE AN OLD URL. An import of it will be denied, so check them:",
        mentions,
      ),
    );
    if (!yes && !dryRun && !canAsk())
      throw new Problem(
        "Nothing was changed. There is no terminal to ask on: review the above, then pass --yes.",
      );
    if (!yes && !dryRun && !(await confirm("Upgrade?"))) throw new Problem("Nothing was changed.");
    return finishChange(context, change, flags);
  },
};
