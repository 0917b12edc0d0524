import { existsSync } from "node:fs";
import { realUrlOf } from "../../common/files/paths.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isInside, shortPath } from "../../common/relative-paths.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { distinctViolations } from "../../review/dry-run/dry-run.js";
import { listedImportsOf, pinnedRouteOf, remotePins } from "../../review/pin/entries.js";
import { PinWriter } from "../../review/pin/writer.js";
import { type Collected, collect, unsignedOffline } from "../../review/vendor/collect.js";
import { type Disk, emptyFolder, fillFolder } from "../../review/vendor/folder.js";
import { Context } from "../context.js";
import type { CommandSpec } from "../define.js";
import { JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { logViolations, logWarnings, print, printJson } from "../output.js";

export const DEFAULT_FOLDER = "vendor/extmod";

interface Vendored extends Pick<Collected, "files" | "modules"> {
  folder: string;
  /** The modules whose pins were given the format, charset or base that the server sent. */
  open: Module[];
  changes: { written: number; dropped: number };
}

/** Fills the folder at `written`, which is a path as the policy holds it, and names it in the policy. */
export async function vendorPins(context: Context, written: string, disk?: Disk): Promise<Vendored> {
  const { setup, policy, log, status } = context;
  const folder = policy.resolvePath(written);
  if (isInside(folder, policy.source.folder))
    throw usageProblem(
      `The vendor folder must not hold the policy. Name one of its own, as in --dir ${DEFAULT_FOLDER}.`,
    );
  const { files, modules, violations } = await status.during("Vendoring", () => collect(setup, policy));
  if (violations.length > 0) {
    logViolations(log, "error", distinctViolations(violations));
    throw new Problem("Nothing was vendored, and the policy is unchanged.");
  }
  const changes = fillFolder(folder, files, policy, disk);
  const open = modules.filter((module) => module.unpinned.length > 0);
  context.edit((document) => {
    document.vendor = written;
    // A file has no headers, and no server to redirect it.
    new PinWriter(document, setup.policy).close(open, (_policy, _url, fields) => fields.includes("base"));
  });
  return { folder, files, modules, open, changes };
}

export const vendor: CommandSpec<{ dir?: string; json?: boolean }> = {
  usage: "vendor",
  summary:
    "Copy every pinned module and its signature bundles into a folder to commit, so that a fresh clone starts with no network. It drops what it wrote before and is no longer pinned.",
  flags: [
    ["--dir <folder>", `where to keep them (default: the policy's "vendor", or ${DEFAULT_FOLDER} beside it)`],
    JSON_FLAG,
  ],
  shared: [...NETWORK_OPTIONS, "cachedOnly"],
  examples: ["vendor", "vendor --dir third-party/urls"],
  async action(context, _, { dir, json }) {
    const { setup, policy, log } = context;
    const written = dir === undefined ? (policy.document.vendor ?? DEFAULT_FOLDER) : context.policyPath(dir);
    const { folder, files, modules, open, changes } = await vendorPins(
      context,
      dir?.trim() === "" ? "." : written,
    );
    const former = setup.settings.vendorDir;
    if (former !== undefined && existsSync(former) && realUrlOf(former) !== realUrlOf(folder))
      emptyFolder(former, policy);

    const after = new Context(context.options);
    await after.loadPublishedBaselines();
    const unsigned = await unsignedOffline(after.setup, after.policy);
    logViolations(log, "error", distinctViolations(unsigned));
    if (unsigned.length > 0)
      throw new Problem(
        "These signatures cannot be verified without their server. Pin each redirect with extmod policy pin, or delete the folder and run extmod run --clear-cache. Then vendor again.",
      );
    const live = remotePins(after.policy)
      .flatMap((url) => listedImportsOf(after.policy, url) ?? [])
      .filter((url) => !pinnedRouteOf(after.policy, url));
    logWarnings(
      log,
      live.map((url) => `${redactUrl(url)} has no pin, so it is not vendored, and still needs the network.`),
    );

    const [released] = remotePins(after.policy).filter((url) => after.policy.ruleFor(url)?.releases);
    if (released !== undefined)
      log.warn(
        `Pins in a release, such as ${redactUrl(released)}, are not vendored, since a release expires. They still need the network.`,
      );

    const total = new Set(modules.map(({ home }) => lookupKey(home))).size;
    const counts = { modules: total, bundles: files.size - total, ...changes };
    if (json) printJson({ folder: shortPath(folder), ...counts });
    else {
      print(
        `${shortPath(folder)} holds ${count(total, "module")} and ${count(counts.bundles, "signature bundle")}: ${changes.written} written, ${changes.dropped} dropped. Commit it with the policy.`,
      );
      if (open.length > 0)
        print(`Added the format, charset or base that the server gave to ${count(open.length, "pin")}.`);
    }
    return true;
  },
};
