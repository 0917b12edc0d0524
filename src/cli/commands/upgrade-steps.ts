// Upgrades one dependency at a time, in a policy that is not written yet.

import { Problem } from "../../common/messages/problem.js";
import { redactText, redactUrl } from "../../common/messages/redact.js";
import { addressOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { Dependencies, type Dependency } from "../../review/dependencies/list.js";
import { isRange, isVersioned, newerVersionsOf } from "../../review/dependencies/outdated.js";
import { dropSigning, localDemandsOn } from "../../review/dependencies/pin-signatures.js";
import { newUses } from "../../review/dependencies/reach.js";
import { ImportRewriter } from "../../review/dependencies/rewrite.js";
import { remotePins } from "../../review/pin/entries.js";
import { blocksPinning } from "../../review/pin/writer.js";
import { semver } from "../../review/registry/registry.js";
import { locatePackage } from "../../review/sbom/cdn-packages.js";
import { moveLocalDependencies } from "../../review/update/move/names.js";
import { type Move, planMove } from "../../review/update/move/plan.js";
import { type Relocation, relocate } from "../../review/update/move/relocation.js";
import { isSameContent, sizeOf } from "../../review/update/plan.js";
import { print } from "../output.js";
import type { StagedContext } from "../staged-context.js";
import { type AgeStep, PassedOver } from "./age-step.js";
import type { PinChange } from "./last-steps.js";
import { applyReview, type Review, reviewMove, reviewUpdate, showReview } from "./update-review.js";
import { section } from "./update-text.js";

/** The entry of a range, and where it is to redirect. */
interface Redirect {
  key: string;
  before: string;
  after: string;
}

export class Upgrades {
  /** A line for each dependency that has changed, such as "ms 2.1.2 -> 2.1.3". */
  readonly titles: string[] = [];
  readonly #context: StagedContext;
  readonly #age: AgeStep;
  readonly #mayAsk: boolean;
  readonly #rewritten = new Map<string, string>();
  readonly #successors = new Map<string, string>();
  readonly #pinned = new Set<string>();
  readonly #editedFiles = new Set<string>();
  #wasSigned = false;
  #dependencies: Promise<Dependencies> | undefined;

  constructor(context: StagedContext, age: AgeStep, mayAsk: boolean) {
    this.#context = context;
    this.#age = age;
    this.#mayAsk = mayAsk;
  }

  /** The dependencies as the steps so far have left them. */
  dependencies(): Promise<Dependencies> {
    this.#dependencies ??= Dependencies.read(this.#context.setup, this.#context.policy, this.#rewritten);
    return this.#dependencies;
  }

  get change(): PinChange {
    const pins = new Set(remotePins(this.#context.policy));
    const files =
      this.#editedFiles.size > 0 ? [`Rewrote the imports in ${[...this.#editedFiles].join(", ")}.`] : [];
    return {
      done: [...this.titles.map((title) => `Upgraded ${title}.`), ...files],
      pinned: [...this.#pinned].filter((url) => pins.has(url)),
      wantsSigner: this.#wasSigned,
      successors: this.#successors,
    };
  }

  /** Moves a dependency to the newest version that it may have. Gives a sentence for each newer one that is passed over. */
  async toNewest(dependency: Dependency): Promise<string[]> {
    const { place, urls } = dependency;
    const isRedirect = (url: string): boolean =>
      this.#context.policy.resourceAt(url)?.entry.redirect !== undefined;
    if (!place || !isVersioned(dependency)) {
      await this.refresh(urls);
      return urls.some(isRedirect)
        ? []
        : [
            `No registry lists the versions of ${redactUrl(urls[0] as string)}, so only its content was checked. To move it, pass --to URL.`,
          ];
    }
    const { name } = dependency.package;
    const { registry, ages } = this.#age;
    const { current, wanted, available, tooNew } = await this.#context.status.during(
      `Asking the registry about ${name}`,
      () => newerVersionsOf(dependency, registry, ages),
    );
    const take = (version: string): string => `To take it, run: extmod upgrade ${name} --to ${version}`;
    const notes = [
      ...(tooNew ? [`${tooNew} It is passed over.`] : []),
      ...(available !== wanted && dependency.isDirect
        ? [`${name}@${available} is outside the range "${place.spec}". ${take(available)}`]
        : []),
    ];
    if (!isRange(dependency) || urls.every(isRedirect)) {
      if (wanted !== current) await this.toVersion(dependency, wanted);
      return notes;
    }
    // This CDN answers a range with no redirect, and so chooses the version itself.
    if (!tooNew) await this.refresh(urls);
    const served = (await this.dependencies()).all.find(({ prefix }) => prefix === dependency.prefix)?.package
      ?.version;
    return served === wanted
      ? notes
      : [...notes, `${redactUrl(dependency.prefix)} does not serve ${name}@${wanted} now. ${take(wanted)}`];
  }

  /** The newest version that fits a range or a tag, and is old enough. */
  async versionFor({ package: found, prefix }: Dependency, spec: string): Promise<string> {
    const { registry, ages } = this.#age;
    const version =
      found && found.registry !== "github"
        ? (await registry.versionsOf(found)).pick(spec, ages.cutoff)
        : undefined;
    if (version !== undefined) return version;
    throw new Problem(
      `No version of ${found?.name ?? redactUrl(prefix)}${ages.cutoff === undefined ? "" : " that is old enough"} fits "${spec}". Give --to a version, a range, a tag or a whole URL.`,
    );
  }

  /** A range keeps its URL, and redirects to the new version, unless that lies outside it. */
  async toVersion(dependency: Dependency, version: string): Promise<void> {
    const { place, prefix, pins, package: found } = dependency;
    if (!place)
      throw new Problem(
        `${redactUrl(prefix)} names no version of a known package. Give --to the whole new URL.`,
      );
    const isMajor =
      found?.version !== undefined &&
      semver().valid(found.version) &&
      !semver().satisfies(version, `^${found.version}`) &&
      semver().gt(version, found.version);
    const title = `${place.package.name} ${found?.version ?? place.spec} -> ${version}${isMajor ? " (a major version)" : ""}`;
    const { policy } = this.#context;
    const next = place.prefixFor(version);
    // The CDN is asked for the range's own path at the new version, since a package's main file may have moved.
    const redirects = pins.flatMap((url): Redirect[] => {
      const { key, entry } = policy.resourceAt(url) ?? {};
      if (key === undefined || entry?.redirect === undefined) return [];
      return [
        { key, before: lookupKey(addressOf(entry.redirect, url)), after: next + url.slice(prefix.length) },
      ];
    });
    const exact =
      isRange(dependency) && redirects[0] ? locatePackage(redirects[0].before, policy) : undefined;
    const range = semver().validRange(place.spec || "*");
    if (!exact || (range !== null && !semver().satisfies(version, range, { includePrerelease: true })))
      return this.move({ from: prefix, to: next }, title);
    return this.move({ from: exact.prefix, to: exact.prefixFor(version) }, title, redirects);
  }

  /** Reviews what these URLs serve now, as `policy update` does. */
  async refresh(urls: string[]): Promise<void> {
    const review = await reviewUpdate(this.#context, urls);
    if (sizeOf(review.plan) === 0 && !review.plan.violations.some(blocksPinning)) return;
    await this.#age.requireAge(review.plan.modules, this.#context.policy);
    await this.#apply(review, `the content of ${urls.map(redactUrl).join(", ")}`, []);
  }

  async move(move: Relocation, title: string, redirects: Redirect[] = []): Promise<void> {
    if (move.from === move.to) return;
    const context = this.#context;
    const before = context.policy;
    const takeBack = context.checkpoint();
    try {
      const { named } = await this.dependencies();
      // The rules of the old version reach the new one only below, so what this edit seems to loosen is not reported.
      context.edit(
        ({ policy: { resources } }) => {
          for (const { key, after } of redirects)
            resources[key] = Object.assign(resources[key] ?? {}, { redirect: after });
        },
        redirects.map(({ key }) => lookupKey(key)),
      );
      const starts =
        redirects.length > 0 ? new Map(redirects.map(({ before: old, after }) => [after, old])) : undefined;
      const plan = await this.#age.withOlderVersions(
        () => planMove(context.setup, move, { rewritten: this.#rewritten, wanted: named, starts }),
        ({ modules }) => modules,
      );
      await this.#age.requireAge(plan.modules, before);
      const rewrites = plan.violations.some(blocksPinning) ? [] : this.#rewriteImports(plan, move);
      const review = await context.status.during("Comparing", () =>
        reviewMove({ ...plan, oldImports: [] }, move.to),
      );
      await this.#apply(review, title, rewrites);
      context.edit((document) => moveLocalDependencies(document, move));
    } catch (error) {
      takeBack();
      throw error;
    }
  }

  #rewriteImports({ oldImports, successors }: Move, move: Relocation): string[][] {
    // The project's own import of one of the package's dependencies keeps its version, and its pin.
    const owed = oldImports.filter(({ url }) => relocate(url, move));
    const moved = new Map([...successors].filter(([url]) => relocate(url, move)));
    const { policy, files } = this.#context;
    const { rewritten, left } = new ImportRewriter(policy, files, moved).rewrite(owed);
    if (left.length > 0)
      throw new PassedOver(
        `${left.map(redactText).join("\n")} That import would be denied after the upgrade. Change it first, or use "extmod policy update OLD --to NEW", which rewrites nothing.`,
      );
    follow(this.#rewritten, moved);
    for (const { file } of rewritten) this.#editedFiles.add(file);
    return rewritten.map(({ file, line, before, after }) => [`${file}:${line}`, `${before} -> ${after}`]);
  }

  async #apply(review: Review, title: string, rewrites: string[][]): Promise<void> {
    const context = this.#context;
    const { policy: before } = context;
    const { pairs, changes, removed } = review.plan;
    print(`== ${title}`, "");
    showReview(context, review);
    const changed = changes.filter((change) => !isSameContent(change));
    const uses = newUses(
      changed.map(({ module }) => module),
      changed.flatMap(({ before: old }) => old?.program ?? []),
    );
    print(
      "",
      ...section(
        "THE CHANGED MODULES NOW USE:",
        uses.map(({ kind, name, by }) => [kind, name, `from ${by}`]),
      ),
      ...section("These imports are rewritten:", rewrites),
    );
    await applyReview(context, review, this.#mayAsk);
    context.edit((document) => dropSigning(document, before, removed), removed);
    const olds = pairs.flatMap(({ before: old }) => old?.url ?? []);
    this.#wasSigned ||= localDemandsOn(before, olds).length > 0;
    const gone = new Set(removed);
    follow(
      this.#successors,
      new Map(
        pairs.flatMap(({ before: old, module }) =>
          old && module && gone.has(old.url) ? [[old.url, lookupKey(module.home)]] : [],
        ),
      ),
    );
    for (const { url } of changes) this.#pinned.add(url);
    this.titles.push(title);
    this.#dependencies = undefined;
  }
}

/** Adds the moves of one more step. What had moved before moves on with them. */
function follow(moves: Map<string, string>, step: Map<string, string>): void {
  for (const [first, last] of moves) moves.set(first, step.get(last) ?? last);
  for (const [from, to] of step) if (!moves.has(from)) moves.set(from, to);
}
