// Upgrades one dependency at a time, in a policy that is not written yet.

import { Problem } from "../../common/messages/problem.js";
import { redactText, redactUrl } from "../../common/messages/redact.js";
import { addressOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { Dependencies, type Dependency } from "../../review/dependencies/list.js";
import { isRange, isVersioned, newerVersionsOf, semver } from "../../review/dependencies/outdated.js";
import { dropSigning, localDemandsOn } from "../../review/dependencies/pin-signatures.js";
import { newUses } from "../../review/dependencies/reach.js";
import { ImportRewriter } from "../../review/dependencies/rewrite.js";
import { remotePins } from "../../review/pin/entries.js";
import { blocksPinning } from "../../review/pin/writer.js";
import { locatePackage } from "../../review/sbom/cdn-packages.js";
import { type Move, planMove } from "../../review/update/move/plan.js";
import { type Relocation, relocate } from "../../review/update/move/relocation.js";
import { isSameContent, sizeOf } from "../../review/update/plan.js";
import { print } from "../output.js";
import type { StagedContext } from "../staged-context.js";
import { type AgeStep, PassedOver } from "./age-step.js";
import type { PinChange } from "./last-steps.js";
import { applyReview, type Review, reviewMove, reviewUpdate, showReview } from "./update-review.js";
import { section } from "./update-text.js";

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

  /** Moves a dependency to the newest version that it may have. Gives a sentence if a newer one is passed over. */
  async toNewest(dependency: Dependency): Promise<string | undefined> {
    const { place, urls } = dependency;
    const isRedirect = (url: string): boolean =>
      this.#context.policy.resourceAt(url)?.entry.redirect !== undefined;
    // Only its server knows what such a URL leads to now.
    if (!place || !isVersioned(dependency) || (isRange(dependency) && !urls.every(isRedirect))) {
      await this.refresh(urls);
      return isRange(dependency) || urls.some(isRedirect) || isVersioned(dependency)
        ? undefined
        : `No registry lists the versions of ${redactUrl(urls[0] as string)}, so only its content was checked. To move it, pass --to URL.`;
    }
    const { name } = dependency.package;
    const { registry, ages } = this.#age;
    const { current, wanted, latest, tooNew } = await this.#context.status.during(
      `Asking the registry about ${name}`,
      () => newerVersionsOf(dependency, registry, ages),
    );
    if (wanted !== current) await this.toVersion(dependency, wanted);
    if (tooNew) return `${tooNew} It is passed over.`;
    return latest === wanted || !dependency.isDirect
      ? undefined
      : `${name}@${latest} is outside the range "${place.spec}". To take it, run: extmod upgrade ${name} --to ${latest}`;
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
    const targets = pins.flatMap((url) => {
      const { key, entry } = policy.resourceAt(url) ?? {};
      return key !== undefined && entry?.redirect !== undefined
        ? [{ key, target: lookupKey(addressOf(entry.redirect, url)) }]
        : [];
    });
    const exact = isRange(dependency) && targets[0] ? locatePackage(targets[0].target, policy) : undefined;
    const range = semver().validRange(place.spec || "*");
    if (!exact || (range !== null && !semver().satisfies(version, range, { includePrerelease: true })))
      return this.move({ from: prefix, to: place.prefixFor(version) }, title);
    const move = { from: exact.prefix, to: exact.prefixFor(version) };
    return this.move(
      move,
      title,
      new Map(targets.map(({ key, target }) => [key, relocate(target, move) ?? target])),
    );
  }

  /** Reviews what these URLs serve now, as `policy update` does. */
  async refresh(urls: string[]): Promise<void> {
    const review = await reviewUpdate(this.#context, urls);
    if (sizeOf(review.plan) === 0 && !review.plan.violations.some(blocksPinning)) return;
    await this.#age.requireAge(review.plan.modules, this.#context.policy);
    await this.#apply(review, `the content of ${urls.map(redactUrl).join(", ")}`, []);
  }

  /** `redirects` has the new target of each range that is to follow the move. */
  async move(move: Relocation, title: string, redirects = new Map<string, string>()): Promise<void> {
    if (move.from === move.to) return;
    const context = this.#context;
    const before = context.policy;
    const takeBack = context.checkpoint();
    try {
      const { named } = await this.dependencies();
      context.edit(({ policy: { resources } }) => {
        for (const [key, redirect] of redirects)
          resources[key] = Object.assign(resources[key] ?? {}, { redirect });
      });
      const plan = await this.#age.withOlderVersions(
        () => planMove(context.setup, move, { rewritten: this.#rewritten, wanted: named }),
        ({ modules }) => modules,
      );
      await this.#age.requireAge(plan.modules, before);
      const rewrites = plan.violations.some(blocksPinning) ? [] : this.#rewriteImports(plan, move);
      const review = await context.status.during("Comparing", () =>
        reviewMove({ ...plan, oldImports: [] }, move.to),
      );
      await this.#apply(review, title, rewrites);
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
