// Applies `minimumReleaseAge`.

import ms from "ms";
import { redactUrl } from "../../common/messages/redact.js";
import { folderOf } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Module } from "../../core/module.js";
import { isPin } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import type { ReleaseAge } from "../../policy/release-age.js";
import { isNewContent } from "../pin/entries.js";
import { type CdnPackage, locatePackage, packageOf } from "../sbom/cdn-packages.js";
import { isUnknownPackage, type Registry, type Versions } from "./registry.js";

export interface AgeCheck {
  /** For each range that led to too new a version, the URL of an older one that it allows. */
  older: Map<string, string>;
  /** A sentence for each version that is too new. */
  tooNew: string[];
  /** A sentence for each package or origin whose age is not known. */
  unknown: string[];
}

export class Ages {
  /** A version must have been published by this time. Undefined when no age is demanded. */
  readonly cutoff: number | undefined;
  readonly #registry: Registry;
  readonly #age: ReleaseAge | undefined;
  readonly #now = Date.now();

  constructor(registry: Registry, age: ReleaseAge | undefined) {
    this.#registry = registry;
    this.#age = age;
    this.cutoff = age && Math.max(1, this.#now - age.milliseconds);
  }

  /** Why a version is passed over, if it is. */
  flawOf(name: string, version: string, versions: Versions): string | undefined {
    const published = versions.publishedAt(version);
    if (published === undefined || published <= (this.cutoff ?? published)) return undefined;
    const { text, baseline } = this.#age as ReleaseAge;
    const age = ms(Math.max(1000, this.#now - published), { long: true });
    return `${name}@${version} is ${age} old, and "minimumReleaseAge" in ${baseline ?? "the policy"} is ${text}.`;
  }

  /** Checks those of `modules` that `policy` has not pinned yet. */
  async check(modules: Module[], policy: Policy): Promise<AgeCheck> {
    const check: AgeCheck = { older: new Map(), tooNew: [], unknown: [] };
    if (this.cutoff === undefined) return check;
    const unknownPlaces = new Set<string>();
    const checkOne = async (module: Module): Promise<void> => {
      const found = packageOf(module, policy);
      if (found?.version !== undefined && found.registry !== "github")
        return this.#checkVersion(found, found.version, module, policy, check);
      // One warning is enough for the files of one package, or of one folder.
      const place = locatePackage(module.home, policy)?.prefix ?? folderOf(module.home);
      if (!unknownPlaces.has(place))
        check.unknown.push(
          `The age of ${redactUrl(module.home)} is unknown, because its URL names no exact version of an npm package.`,
        );
      unknownPlaces.add(place);
    };
    await Promise.all(modules.filter((module) => isNewContent(policy, module.home, module)).map(checkOne));
    return {
      older: check.older,
      tooNew: [...new Set(check.tooNew)].sort(),
      unknown: [...new Set(check.unknown)].sort(),
    };
  }

  async #checkVersion(
    found: CdnPackage,
    version: string,
    module: Module,
    policy: Policy,
    check: AgeCheck,
  ): Promise<void> {
    const versions = await this.#registry.versionsOf(found).catch((error) => {
      if (!isUnknownPackage(error)) throw error;
    });
    if (!versions || versions.publishedAt(version) === undefined) {
      check.unknown.push(
        `The age of ${found.name}@${version} is unknown, because the registry ${versions ? "gives no time for it" : "has no such package"}.`,
      );
      return;
    }
    const flaw = this.flawOf(found.name, version, versions);
    if (flaw === undefined) return;
    const fallback = versions.pick(`<${version}`, this.cutoff);
    check.tooNew.push(
      fallback === undefined ? flaw : `${flaw} The newest version that is old enough is ${fallback}.`,
    );
    const requested = lookupKey((module.hops[0] as Module["hops"][0]).url);
    const place = locatePackage(requested, policy);
    if (
      place?.package.name !== found.name ||
      place.package.version !== undefined ||
      isPin(policy.resourceAt(requested)?.entry)
    )
      return;
    const older = versions.pick(place.spec, this.cutoff);
    if (older !== undefined)
      check.older.set(requested, place.prefixFor(older) + requested.slice(place.prefix.length));
  }
}
