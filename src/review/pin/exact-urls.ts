import { redactUrl } from "../../common/messages/redact.js";
import type { Address } from "../../common/url/address.js";
import { addressOf, splitUrl } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Violation } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import { hopsPastHome } from "../../core/module.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { lastOf } from "../../core/policy/route.js";
import { isFailure } from "../../protocol/needs.js";
import type { Setup } from "../../settings/setup.js";
import type { DryRun } from "../dry-run/dry-run.js";
import { asSource, dryRun } from "../dry-run/dry-run.js";
import { codeImportsOf, dependenciesOf } from "./entries.js";
import { isGeneratedMap } from "./unpin.js";
import { blocksPinning, modulesOf } from "./writer.js";

/**
 * The URL that names the version behind a moving one, where `X-ESM-Path` tells it: esm.sh answers
 * `/dep@^1?dev` with no redirect, and with `/dep@1.2.0/node/dep.development.mjs` in that header.
 */
export function exactUrlOf(address: string, esmPath: string): Address | undefined {
  const built = esmPath.split("/");
  const builtAt = built.findIndex((segment) => /[^*]@/.test(segment));
  // A JSR package @scope/name is built as @jsr/scope__name.
  const [, name, version] = /^\*?(.+)@([\w.+-]+)$/.exec(built[builtAt] ?? "") ?? [];
  const names = [name, built[builtAt - 1]?.endsWith("@jsr") ? name?.replace(/^.*?__/, "") : name];
  const url = lookupKey(address);
  const [origin, path] = splitUrl(url);
  const segments = path.split("/");
  const isPackage = (segment = ""): boolean => names.includes(/^\*?([^@&]+)/.exec(segment)?.[1] ?? "");
  const at = isPackage(segments[builtAt]) ? builtAt : segments.findIndex(isPackage);
  if (at < 0) return undefined;
  const exact = segments
    .with(at, (segments[at] as string).replace(/^([^@&]+)[^&]*/, `$1@${version}`))
    .join("/");
  return exact === path ? undefined : addressOf(origin + exact + url.slice(origin.length + path.length));
}

/** Finds the redirects to pin beyond those that a dry run meets by itself, so that pins outlast the next release. */
export class ExactUrls {
  readonly warnings: string[] = [];
  readonly #redirects = new Map<Address, Address>();
  readonly #tried = new Set<Address>();
  readonly #policy: Policy;

  /** `policy` is the one to be edited. */
  constructor(policy: Policy) {
    this.#policy = policy;
  }

  /** Puts what was found into a provisional policy. */
  apply({ policy: { resources } }: PolicyDocument): void {
    for (const [url, redirect] of this.#redirects) {
      const key = this.#policy.resourceAt(url)?.key ?? url;
      resources[key] = { ...resources[key], redirect };
    }
  }

  /** If more was found, gives a dry run whose downloads the next one can reuse. `setup` is what `done` was made from. */
  async learn(setup: Setup, done: DryRun): Promise<DryRun | undefined> {
    const before = this.#redirects.size;
    const moving = new Map<Module, Address>();
    for (const module of done.graph.violations.some(blocksPinning) ? [] : modulesOf(done.graph)) {
      if (this.#tried.has(module.home)) continue;
      this.#tried.add(module.home);
      this.#followHandWritten(module);
      const exact = this.#exactBehind(module);
      if (exact && this.#keepsLimits(module, exact)) moving.set(module, exact);
      else if (exact) this.#warn(module.home, `its "dependencies" would not hold at ${redactUrl(exact)}`);
    }
    const roots = [...moving.values()].map(asSource);
    const checked = roots.length > 0 ? await dryRun(setup, roots, { earlier: done }) : done;
    // An outage says nothing of the exact URL, and must not leave a pin that will not last.
    const isOutage = ({ request }: Violation): boolean => {
      const outcome = checked.attempt.fetched.get(roots[request]?.specifier ?? "");
      return outcome !== undefined && isFailure(outcome) && outcome.transient;
    };
    done.graph.violations.push(...checked.graph.violations.filter(isOutage));
    if (done.graph.violations.some(blocksPinning)) return undefined;
    for (const [{ home, content }, exact] of moving) {
      const found = checked.graph.visits.get(exact)?.module;
      if (found?.content.digest === content.digest && found.hops.length === 1)
        this.#redirects.set(home, exact);
      else this.#warn(home, `${redactUrl(exact)} is not allowed, or does not give the same bytes`);
    }
    return this.#redirects.size > before ? checked : undefined;
  }

  /** A pin that says where it lies stays there, whatever its server does now. */
  #followHandWritten(module: Module): void {
    const { home, unpinned } = module;
    const [next] = hopsPastHome(module);
    const isPlaced = this.#policy.resourceAt(home)?.entry.base !== undefined || this.#policy.ownMapOf(home);
    if (
      next &&
      !next.passing &&
      (unpinned.includes("base") || !isPlaced) &&
      this.#keepsLimits(module, next.url)
    )
      this.#redirects.set(home, next.url);
  }

  #exactBehind({ home, hops, copy, content }: Module): Address | undefined {
    const esmPath = lastOf(hops).url === home ? copy.entry.headers["x-esm-path"] : undefined;
    const exact = esmPath === undefined ? undefined : exactUrlOf(home, esmPath);
    const pin = this.#policy.resourceAt(home)?.entry.integrity;
    if (!exact || typeof pin !== "string" || content.mismatch(pin)) return exact;
    this.#warn(home, `it has a pin already. To move it to ${redactUrl(exact)}, unpin it and pin it again`);
    return undefined;
  }

  /** Behind a pinned redirect the target's rule counts, which must not undo a refusal or a replacement. */
  #keepsLimits(module: Module, target: Address): boolean {
    const [before, after] = [module.home, target].map((url) => this.#policy.ruleFor(url)?.dependencies);
    const allowsAll = Object.keys(dependenciesOf(module) ?? {}).length === codeImportsOf(module).length;
    return before === after || (allowsAll && isGeneratedMap(before));
  }

  #warn(url: Address, why: string): void {
    this.warnings.push(`${redactUrl(url)} moves with each release, and is pinned as it is now: ${why}.`);
  }
}
