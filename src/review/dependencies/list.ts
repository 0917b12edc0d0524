// The pins as a user thinks of them: a package at a version, or a module that is in no known package.

import { redactUrl } from "../../common/messages/redact.js";
import { looksRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { isPin } from "../../core/policy/document.js";
import { mapEntriesOf } from "../../core/policy/import-map.js";
import type { Policy } from "../../core/policy/policy.js";
import { lastOf } from "../../core/policy/route.js";
import { ownEntriesOf } from "../../core/policy/source.js";
import { openPolicy } from "../../policy/open.js";
import type { Setup } from "../../settings/setup.js";
import { urlOfRoot } from "../dry-run/reachable.js";
import { closureOf, listedImportsOf, pinnedRouteOf, remotePins, topPins } from "../pin/entries.js";
import { walkProject } from "../project/files.js";
import {
  type CdnPackage,
  locatePackage,
  type PackagePlace,
  packageAt,
  packageOf,
} from "../sbom/cdn-packages.js";
import { OldModules } from "../update/old-modules.js";
import { versionlessPath } from "../update/versions.js";

export interface Dependency {
  /** The part of the URL that all its pins share. */
  prefix: string;
  /** The pins that the project names itself, or if there is none, those that other packages import. */
  urls: string[];
  pins: string[];
  /** Set where the URL names a package. Its version is not set where the URL has a range or a tag. */
  place: PackagePlace | undefined;
  /** The package that is pinned, which may lie behind a redirect. */
  package: CdnPackage | undefined;
  isDirect: boolean;
}

export interface OwnImport {
  file: string;
  line: number;
  url: string;
}

/** What a project has pinned, and what leads to each pin. */
export class Dependencies {
  readonly all: Dependency[];
  /** The imports of the project's own files. */
  readonly imports: OwnImport[];
  /** The URLs that the import map and the aliases name. */
  readonly named: string[];
  /** The pins that the project's files import or its policy names, and those that no other pin imports. */
  readonly direct: Set<string>;
  readonly #old: OldModules;
  #reaches: { name: string; reached: Set<string> }[] | undefined;

  /** Only its source tells what a pin with no `dependencies` map imports, so that is downloaded if it is not at hand. */
  static async read(setup: Setup, policy: Policy, rewritten?: Map<string, string>): Promise<Dependencies> {
    const old = new OldModules(setup);
    await old.fetch(remotePins(policy).filter((url) => !listedImportsOf(policy, url)));
    return new Dependencies(old, policy, rewritten);
  }

  /** `rewritten` has the new URL of each import that is about to be rewritten. */
  private constructor(old: OldModules, policy: Policy, rewritten = new Map<string, string>()) {
    this.#old = old;
    this.imports = walkProject(policy).roots.flatMap((root) => {
      const url = urlOfRoot(policy, root);
      return url === undefined
        ? []
        : [{ file: root.file.name, line: root.site.line, url: rewritten.get(url) ?? url }];
    });
    const pins = remotePins(policy);
    const named = [
      ...mapEntriesOf(policy.document).map(({ target }) => target ?? ""),
      ...Object.values(policy.document.aliases),
    ];
    this.named = named.filter(looksRemote).map(lookupKey);
    const wanted = [...this.imports.map(({ url }) => url), ...this.named];
    this.direct = new Set([
      ...wanted.filter((url) => isPin(policy.resourceAt(url)?.entry)),
      ...topPins(pins, (url) => this.importsOf(url)),
    ]);

    const groups = new Map<string, Dependency>();
    for (const url of pins) {
      const place = locatePackage(url, policy);
      if (!place && !this.direct.has(url)) continue;
      const prefix = place?.prefix ?? url;
      const group = groups.get(prefix) ?? {
        prefix,
        urls: [],
        pins: [],
        place,
        package: undefined,
        isDirect: false,
      };
      groups.set(prefix, group);
      group.pins.push(url);
      if (this.direct.has(url)) group.urls.push(url);
    }
    // A version that is revoked has no route, and is the one that most needs an upgrade.
    const own = openPolicy(ownEntriesOf(policy.source));
    for (const group of groups.values()) {
      group.isDirect = group.urls.length > 0;
      if (!group.isDirect) group.urls = topPins(group.pins, (url) => this.importsOf(url));
      group.package = this.#packageBehind(group.urls[0] as string, own) ?? group.place?.package;
    }
    this.all = [...groups.values()];
  }

  importsOf(url: string): string[] {
    return this.#old.importsOf(url);
  }

  /** `urls` and all that they import. */
  reachedFrom(urls: Iterable<string>): Set<string> {
    return closureOf(urls, (url) => this.importsOf(url));
  }

  /** The names of the direct dependencies that bring in any of `urls`. */
  namesLeadingTo(urls: string[]): string[] {
    this.#reaches ??= this.all
      .filter(({ isDirect }) => isDirect)
      .map((each) => ({
        name: each.package?.name ?? redactUrl(each.prefix),
        reached: this.reachedFrom(each.urls),
      }));
    return this.#reaches
      .filter(({ reached }) => urls.some((url) => reached.has(url)))
      .map(({ name }) => name);
  }

  #packageBehind(url: string, policy: Policy): CdnPackage | undefined {
    const route = pinnedRouteOf(policy, url);
    const home = route ? lastOf(route).url : url;
    const found = packageAt(home, policy);
    const program = found && found.version === undefined ? this.#old.at(url)?.program : undefined;
    return program
      ? packageOf({ url: home, home, program } as Parameters<typeof packageOf>[0], policy)
      : found;
  }
}

/** A name to show and to type: the package's, or the path with no version and no extension. */
export function shortNameOf(url: string, policy: Policy): string {
  const path = versionlessPath(url)
    .replace(/\.\w+$/, "")
    .replace(/\/(?:index|mod|main)$/, "");
  const name = packageAt(url, policy)?.name ?? path.split("/").filter(Boolean).join("/");
  return name.replace(/[^\w@/.-]/g, "-") || "module";
}
