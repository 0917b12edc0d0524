// The step of `add` and `upgrade` that keeps to `minimumReleaseAge`.

import { Problem } from "../../common/messages/problem.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import type { Policy } from "../../core/policy/policy.js";
import { releaseAgeOf } from "../../policy/release-age.js";
import { PinWriter } from "../../review/pin/writer.js";
import { type AgeCheck, Ages } from "../../review/registry/ages.js";
import { Registry } from "../../review/registry/registry.js";
import { logWarnings } from "../output.js";
import type { StagedContext } from "../staged-context.js";

export const AGE_FLAG: [string, string] = [
  "--ignore-release-age",
  "take a version that is too new for the project's minimumReleaseAge, such as an urgent fix",
];

/** A dependency cannot be changed now. An `upgrade` of everything goes on with the others. */
export class PassedOver extends Problem {
  readonly isPassedOver = true;

  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof Problem && "isPassedOver" in value;
  }
}

export class AgeStep {
  readonly registry: Registry;
  readonly ages: Ages;
  readonly #context: StagedContext;
  readonly #fix: string;

  constructor(context: StagedContext, ignoresOwn: boolean | undefined) {
    const { policy } = context;
    const ofBaselines = releaseAgeOf(policy.enforced.slice(1));
    const age = ignoresOwn ? ofBaselines : releaseAgeOf(policy.enforced);
    if (ignoresOwn && ofBaselines)
      context.log.warn(
        `--ignore-release-age does not lift the "minimumReleaseAge" of ${ofBaselines.baseline}.`,
      );
    this.#context = context;
    this.#fix =
      age?.baseline === undefined
        ? "Wait, or pass --ignore-release-age."
        : "Wait, or ask the baseline's owner.";
    this.registry = new Registry(policy.source.folder);
    this.ages = new Ages(this.registry, age);
  }

  /** Throws if one of `modules` that `before` had not pinned is too new, and warns of each whose age is unknown. */
  async requireAge(modules: Module[], before: Policy): Promise<void> {
    const { tooNew, unknown } = await this.#check(modules, before);
    if (tooNew.length > 0) throw new PassedOver(`${tooNew.join("\n")} ${this.#fix}`);
    logWarnings(this.#context.log, unknown);
  }

  /**
   * A CDN answers a range with its newest version. This calls `walk` until each such range is pinned as a redirect to
   * a version that is old enough, and gives its last result.
   */
  async withOlderVersions<T>(walk: () => Promise<T>, modulesOf: (walked: T) => Module[]): Promise<T> {
    const takeBack = this.#context.checkpoint();
    const older = new Map<string, string>();
    const tried = new Set([""]);
    for (;;) {
      const walked = await walk();
      const modules = modulesOf(walked);
      for (const [range, exact] of (await this.#check(modules, this.#context.policy)).older)
        older.set(range, exact);
      // An older version may import other packages than the newest did.
      const requested = new Set(modules.flatMap(({ hops }) => hops.map(({ url }) => lookupKey(url))));
      const needed = [...older].filter(([range]) => requested.has(range));
      if (tried.has(String(needed))) return walked;
      tried.add(String(needed));
      takeBack();
      this.#context.edit((document) => {
        const writer = new PinWriter(document, this.#context.setup.policy);
        for (const [range, exact] of needed) writer.entryAt(range).redirect = exact;
      });
    }
  }

  #check(modules: Module[], policy: Policy): Promise<AgeCheck> {
    return this.#context.status.during("Asking the registry", () => this.ages.check(modules, policy));
  }
}
