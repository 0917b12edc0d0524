import { messageOf, Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { Ages } from "../registry/ages.js";
import { type Advisory, type Registry, semver } from "../registry/registry.js";
import type { CdnPackage } from "../sbom/cdn-packages.js";
import type { Dependencies, Dependency } from "./list.js";

/** A dependency at a known version of a package that a registry has. */
export type Versioned = Dependency & { package: CdnPackage & { version: string } };

export interface NewerVersions {
  current: string;
  /** The newest that is old enough, and within the URL's range if it has one. */
  wanted: string;
  /** The newest that is old enough, whatever the range. */
  available: string;
  latest: string;
  /** Why the newest version that fits is not wanted yet. */
  tooNew?: string;
}

export interface Status extends NewerVersions {
  name: string;
  url: string;
  direct: boolean;
  /** The direct dependencies that bring it in. */
  via: string[];
  advisories: Advisory[];
}

export interface OutdatedReport {
  packages: Status[];
  /** The dependencies that no registry can tell of. */
  unchecked: { url: string; reason: string }[];
  errors: string[];
}

export function isVersioned(dependency: Dependency): dependency is Versioned {
  return dependency.package?.version !== undefined && dependency.package.registry !== "github";
}

export function isRange({ place }: Dependency): boolean {
  return place !== undefined && place.package.version === undefined;
}

export async function newerVersionsOf(
  dependency: Versioned,
  registry: Registry,
  ages: Ages,
): Promise<NewerVersions> {
  const { name, version: current } = dependency.package;
  const versions = await registry.versionsOf(dependency.package);
  const newestOf = (...candidates: (string | undefined)[]): string =>
    semver().rsort([current, ...candidates.filter((version) => version !== undefined)])[0] as string;
  // A prerelease may be ahead of the tag "latest", and is followed by later ones of its own version.
  const anyUntil = (before?: number): string =>
    newestOf(
      versions.pick("latest", before) ?? versions.pick("*", before),
      semver().prerelease(current) ? versions.pick(`^${current}`, before) : undefined,
    );
  const wantedUntil = (before?: number): string => {
    if (isRange(dependency)) return newestOf(versions.pick(dependency.place?.spec as string, before));
    return dependency.isDirect ? anyUntil(before) : current;
  };
  if ((versions.pick("latest") ?? versions.pick("*")) === undefined)
    throw new Problem(`The npm registry lists no version of ${name}. Check "registry" in .npmrc.`);
  const [wanted, newest] = [wantedUntil(ages.cutoff), wantedUntil()];
  return {
    current,
    wanted,
    available: newestOf(wanted, anyUntil(ages.cutoff)),
    latest: newestOf(newest, anyUntil()),
    tooNew: newest === wanted ? undefined : ages.flawOf(name, newest, versions),
  };
}

function whyUnchecked({ package: found }: Dependency): string {
  if (!found)
    return 'no package is known for it. If its URL has the version of an npm package, give its scope the field "package"';
  return found.registry === "github"
    ? "it comes from a repository, and not from a registry"
    : "its URL names no exact version";
}

/** Each version once: as a direct dependency if it is one, or else as the range that leads to it. */
function distinctVersions(dependencies: Versioned[]): Versioned[] {
  const rank = (dependency: Dependency): number => (dependency.isDirect ? 0 : isRange(dependency) ? 1 : 2);
  const seen = new Set<string>();
  return dependencies
    .toSorted((a, b) => a.package.name.localeCompare(b.package.name, "en") || rank(a) - rank(b))
    .filter(({ package: { name, version }, isDirect }) => {
      const isFirst = !seen.has(`${name}@${version}`);
      seen.add(`${name}@${version}`);
      return isFirst || isDirect;
    });
}

/** `onAnswer` is called for each package that the registry has told of. */
export async function findOutdated(
  dependencies: Dependencies,
  registry: Registry,
  ages: Ages,
  {
    advisories: withAdvisories,
    onAnswer,
  }: { advisories: boolean; onAnswer(done: number, total: number): void },
): Promise<OutdatedReport> {
  const errors = new Set<string>();
  const note = (error: unknown): undefined => {
    if (!(error instanceof Problem)) throw error;
    errors.add(messageOf(error));
  };
  const versioned = distinctVersions(dependencies.all.filter(isVersioned));
  // JSR has no advisories.
  const onNpm = withAdvisories ? versioned.filter(({ package: { registry } }) => registry === "npm") : [];
  let done = 0;
  const [advisories = [], ...newer] = await Promise.all([
    onNpm.length > 0 ? registry.advisoriesOf(onNpm.map((each) => each.package)).catch(note) : [],
    ...versioned.map((each) =>
      newerVersionsOf(each, registry, ages)
        .catch(note)
        .finally(() => onAnswer(++done, versioned.length)),
    ),
  ]);
  const packages = versioned.flatMap((dependency, index): Status[] => {
    const { urls, isDirect, package: found } = dependency;
    const versions = newer[index];
    if (!versions) return [];
    return [
      {
        name: found.name,
        url: redactUrl(urls[0] as string),
        ...versions,
        direct: isDirect,
        via: isDirect ? [] : [...new Set(dependencies.namesLeadingTo(urls))],
        advisories: advisories[onNpm.indexOf(dependency)] ?? [],
      },
    ];
  });
  const unchecked = dependencies.all
    .filter((each) => !isVersioned(each))
    .map((each) => ({ url: redactUrl(each.urls[0] as string), reason: whyUnchecked(each) }));
  return { packages, unchecked, errors: [...errors].sort() };
}
