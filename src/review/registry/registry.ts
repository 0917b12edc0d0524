// What the project's npm registry knows of a package. A request that fails is an error, and never an empty answer.

import { Slots } from "../../common/async/slots.js";
import { isRecord } from "../../common/json/json.js";
import { messageOf, Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { type CdnPackage, npmNameOf } from "../sbom/cdn-packages.js";
import type { NpmClient } from "./npm.js";

const npm = (): typeof import("./npm.js") => require("./npm.js");
export const semver = (): typeof import("semver") => require("semver");

export interface Advisory {
  id: string;
  title: string;
  severity: string;
  url: string;
  vulnerableVersions: string;
}

/** The published versions of one package. */
export class Versions {
  readonly #packument: { versions: Record<string, unknown>; time: Record<string, string> };

  constructor(
    name: string,
    versions: Record<string, unknown>,
    { time, "dist-tags": tags }: Record<string, unknown>,
  ) {
    // A version goes into a URL, so only a real one is taken from the registry.
    const manifests = Object.entries(versions).flatMap(([version, manifest]) =>
      semver().valid(version) === version
        ? [[version, { version, deprecated: Object(manifest).deprecated }]]
        : [],
    );
    const times = Object.entries(Object(time)).filter(
      ([, text]) => typeof text === "string" && Date.parse(text) > 0,
    );
    const packument = { name, "dist-tags": Object(tags) };
    this.#packument = {
      ...packument,
      versions: Object.fromEntries(manifests),
      time: Object.fromEntries(times) as Record<string, string>,
    };
  }

  /** The version that npm would install for a range or a tag, among those published until `before`. */
  pick(spec: string, before?: number): string | undefined {
    try {
      return npm().pickManifest(this.#packument, spec || "latest", {
        before: before === undefined ? undefined : new Date(before),
      }).version;
    } catch {
      return undefined;
    }
  }

  /** In epoch milliseconds. Undefined where the registry does not say. */
  publishedAt(version: string): number | undefined {
    const text = this.#packument.time[version];
    return text === undefined ? undefined : Date.parse(text);
  }
}

/** The registry has answered that it has no such package. */
export function isUnknownPackage(error: unknown): boolean {
  return error instanceof Problem && "isUnknownPackage" in error;
}

export class Registry {
  readonly #folder: string;
  readonly #slots = new Slots(8);
  readonly #versions = new Map<string, Promise<Versions>>();
  #client: Promise<NpmClient> | undefined;

  constructor(folder: string) {
    this.#folder = folder;
  }

  versionsOf(found: CdnPackage): Promise<Versions> {
    const name = npmNameOf(found);
    const versions = this.#versions.get(name) ?? this.#slots.run(() => this.#fetchVersions(name));
    this.#versions.set(name, versions);
    return versions;
  }

  /** The advisories for each of `packages`, in their order. Each registry is told only of its own packages. */
  async advisoriesOf(packages: CdnPackage[]): Promise<Advisory[][]> {
    const client = await this.#npm();
    const questions = new Map<string, Map<string, Set<string>>>();
    for (const found of packages) {
      const name = npmNameOf(found);
      const names = questions.get(client.registryOf(name)) ?? new Map<string, Set<string>>();
      questions.set(
        client.registryOf(name),
        names.set(name, new Set([...(names.get(name) ?? []), found.version as string])),
      );
    }
    const answers = new Map<string, unknown>();
    for (const [registry, names] of questions) {
      const body = Object.fromEntries([...names].map(([name, versions]) => [name, [...versions]]));
      const failed = (cause: string): Problem =>
        new Problem(
          `The npm registry ${shown(registry)} gave no list of advisories: ${cause}. If it has no such service, pass --no-advisories.`,
        );
      const answer = await client
        .json(registry, "/-/npm/v1/security/advisories/bulk", body)
        .catch((error) => {
          throw failed(causeOf(error));
        });
      if (
        !isRecord(answer) ||
        !Object.values(answer).every((list) => Array.isArray(list) && list.every(isRecord))
      )
        throw failed("its answer has another form");
      for (const [name, list] of Object.entries(answer)) if (names.has(name)) answers.set(name, list);
    }
    return packages.map((found) =>
      ((answers.get(npmNameOf(found)) ?? []) as Record<string, unknown>[])
        .map(advisoryFrom)
        .filter((advisory) => affects(advisory, found.version as string)),
    );
  }

  #npm(): Promise<NpmClient> {
    this.#client ??= npm()
      .npmClientIn(this.#folder)
      .catch((error) => {
        throw new Problem(`npm's settings cannot be read: ${messageOf(error)}. Check the project's .npmrc.`);
      });
    return this.#client;
  }

  async #fetchVersions(name: string): Promise<Versions> {
    const client = await this.#npm();
    const registry = client.registryOf(name);
    const failed = (
      cause: string,
      fix = 'Check the connection, and "registry" and its token in .npmrc.',
    ): Problem =>
      new Problem(`The npm registry ${shown(registry)} gave no versions of ${name}: ${cause}. ${fix}`);
    const packument = await client.json(registry, `/${name.replace("/", "%2f")}`).catch((error) => {
      if (error?.statusCode !== 404) throw failed(causeOf(error));
      const fix = name.startsWith("@jsr/")
        ? "Add the line @jsr:registry=https://npm.jsr.io to .npmrc."
        : "If it is private, name its registry and its token in .npmrc.";
      throw Object.assign(failed("it has no such package", fix), { isUnknownPackage: true });
    });
    if (!isRecord(packument) || !isRecord(packument.versions)) throw failed("its answer has no list of them");
    return new Versions(name, packument.versions, packument);
  }
}

/** A registry's URL may hold a password. */
const shown = (registry: string): string => redactUrl(String(registry));

/** The library's message would quote the URL and the server's text. */
function causeOf({ statusCode, code, type }: { statusCode?: number; code?: string; type?: string }): string {
  if (statusCode) return `it answered with status ${statusCode}`;
  return type === "invalid-json"
    ? "its answer is not JSON"
    : `the request failed (${code ?? type ?? "no answer"})`;
}

function advisoryFrom({
  id,
  title,
  severity,
  url,
  vulnerable_versions: range,
}: Record<string, unknown>): Advisory {
  return {
    id: String(id ?? ""),
    title: String(title ?? ""),
    severity: String(severity ?? "unknown"),
    url: String(url ?? ""),
    vulnerableVersions: String(range ?? "*"),
  };
}

/** A range that cannot be read counts as affecting every version. */
export function affects({ vulnerableVersions: range }: Advisory, version: string): boolean {
  const options = { includePrerelease: true, loose: true };
  return semver().validRange(range, options) === null || semver().satisfies(version, range, options);
}
