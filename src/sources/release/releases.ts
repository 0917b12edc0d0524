import { bareEntry } from "../../common/cache-entry.js";
import { catchRefusal, isRefusal, type Refusal, refuse } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Content } from "../../core/content.js";
import type { Graph } from "../../core/graph.js";
import type { Copy } from "../../core/module.js";
import { type Hop, lastOf } from "../../core/policy/route.js";
import { listedAt } from "../../core/release/manifest.js";
import type { ReleaseManifest, ReleaseScope } from "../../core/release/scope.js";
import type { Verifier } from "../../core/verifier.js";
import { type Attempt, perAttempt } from "../attempt.js";
import { keepUntilExpiry } from "../old-versions.js";
import { noGoodVersion, notCached, type SourceContext } from "../stores.js";
import type { Binding, Choice, ReleaseBindings, ReleaseFinder, UsedRelease } from "./choice.js";
import { LatestRelease } from "./latest.js";

/** Supplies the modules of scopes with releases. All that one walk takes from a scope is of one release. */
export class ReleaseSource {
  readonly #context: SourceContext;
  readonly #verifier: Verifier;
  readonly #bindings: ReleaseBindings;
  readonly #onChange: () => void;
  readonly #latest = new Map<ReleaseScope, LatestRelease>();
  readonly #copies = new WeakMap<ReleaseManifest, Map<Address, Copy>>();
  /** The release of each scope that an attempt's current walk has met. */
  readonly #choicesOf = perAttempt(() => new Map<LatestRelease, Choice>());

  /** `onChange` hears that earlier answers no longer hold. */
  constructor(context: SourceContext, verifier: Verifier, bindings: ReleaseBindings, onChange: () => void) {
    this.#context = context;
    this.#verifier = verifier;
    this.#bindings = bindings;
    this.#onChange = onChange;
  }

  /** Another import may have taken a newer release since the attempt's last walk. */
  startWalk(attempt: Attempt): void {
    this.#choicesOf(attempt).clear();
  }

  /** `lastGood` finds the release, for an attempt that wants the last good one. */
  supply(route: Hop[], attempt: Attempt, lastGood: ReleaseFinder | undefined): Copy {
    const address = (route[0] as Hop).url;
    const last = lastOf(route);
    const latest = this.#latestOf(last);
    const choice = catchRefusal(() => this.#choose(latest, attempt, address, lastGood));
    if (isRefusal(choice))
      throw choice.subject === latest.scope.manifestUrl ? forModule(choice, address) : choice;
    const { manifest, source } = choice;
    const copies = this.#copies.get(manifest) ?? new Map<Address, Copy>();
    this.#copies.set(manifest, copies);
    const known = copies.get(address);
    if (known) return known;

    const { release } = manifest;
    const { content, isDownload } = latest.files.read(
      release,
      latest.scope.fileAt(release, last.url),
      attempt,
    );
    const copy: Copy = {
      address: last.url,
      content,
      entry: bareEntry(content.digest),
      source: isDownload ? "network" : source === "stale" ? source : "cache",
      serial: 0,
      stored: true,
      manifest: manifest.content,
    };
    copies.set(address, copy);
    return copy;
  }

  /** What this walk's release lists at a URL that is no module, such as a source map's. Throws as `supply` does. */
  contentAt(hop: Hop, attempt: Attempt): Content | undefined {
    const latest = this.#latestOf(hop);
    const release = this.#choicesOf(attempt).get(latest)?.manifest.release;
    const file = release && listedAt(release, hop.url);
    return file && latest.files.read(release, file, attempt).content;
  }

  usedBy(attempt: Attempt): UsedRelease[] {
    return [...this.#choicesOf(attempt)].map(([{ scope, checkpoints }, choice]) => ({
      ...choice,
      scope,
      checkpoints,
    }));
  }

  /** Binds the modules of an admitted graph to its releases. */
  keep({ visits }: Graph, attempt: Attempt): void {
    const { running, ofApp } = this.#bindings;
    const { keepsVersion, boundTo } = attempt.options;
    for (const [{ scope }, { manifest }] of this.#choicesOf(attempt)) {
      const { contentId } = manifest.release;
      // A component's bundle has all its files already, and its release must not be held for ever.
      const own = [...visits].filter(
        ([, { module, node }]) => module.listing?.contentId === contentId && !node.rendering,
      );
      const isAppImport = keepsVersion && boundTo !== contentId;
      if (isAppImport) ofApp.set(scope.base, contentId);
      if (!running.has(contentId) && (isAppImport || own.some(([, { module }]) => module.release))) {
        running.set(contentId, { manifest, loaded: new Set() });
        keepUntilExpiry(this.#context, manifest.release);
      }
      for (const [address] of own) running.get(contentId)?.loaded.add(address);
    }
  }

  outdate(): void {
    for (const latest of this.#latest.values()) latest.outdate();
    this.#onChange();
  }

  /** The store has been emptied. Running code stays bound, and gets a file that it lacks by its digest. */
  forget(): void {
    for (const latest of this.#latest.values()) latest.forget();
  }

  #latestOf(hop: Hop): LatestRelease {
    const scope = this.#verifier.releaseScope(hop);
    const latest =
      this.#latest.get(scope) ??
      new LatestRelease(this.#context, scope, (manifest, before) => {
        const binding = this.#bindings.running.get(manifest.release.contentId);
        if (binding) {
          binding.manifest = manifest;
          keepUntilExpiry(this.#context, manifest.release);
        }
        if (!before) return;
        this.#copies.delete(before);
        this.#verifier.signatures.unparse(before.content);
        this.#onChange();
      });
    this.#latest.set(scope, latest);
    return latest;
  }

  /** An importer in a release gets that release. Any other gets the app's, the last good one, or the latest. */
  #choose(latest: LatestRelease, attempt: Attempt, address: Address, lastGood?: ReleaseFinder): Choice {
    const bound = this.#bindings.running.get(attempt.options.boundTo ?? "");
    const isSameScope = bound && lookupKey(bound.manifest.release.base) === lookupKey(latest.scope.base);
    const binding = isSameScope ? bound : undefined;
    // Running code keeps what it has loaded. For anything more, its release must be unexpired, or have been renewed.
    if (binding && !binding.loaded.has(address)) {
      if (hasExpired(binding)) catchRefusal(() => latest.choose(attempt));
      if (hasExpired(binding)) latest.checkpoints.requireUnexpired(binding.manifest);
    }
    const choices = this.#choicesOf(attempt);
    const choice =
      choices.get(latest) ??
      (binding && boundChoice(binding, binding.manifest.release.expires)) ??
      (lastGood ? lastGoodChoice(latest, lastGood, attempt) : this.#chooseForApp(latest, attempt));
    choices.set(latest, choice);
    return choice;
  }

  #chooseForApp(latest: LatestRelease, attempt: Attempt): Choice {
    const { running, ofApp } = this.#bindings;
    const binding = attempt.options.keepsVersion
      ? running.get(ofApp.get(latest.scope.base) ?? "")
      : undefined;
    return binding && !hasExpired(binding) ? boundChoice(binding, 0) : latest.choose(attempt);
  }
}

const hasExpired = ({ manifest }: Binding): boolean => manifest.release.expires <= Date.now();

function lastGoodChoice(
  { scope, checkpoints, files }: LatestRelease,
  find: ReleaseFinder,
  attempt: Attempt,
): Choice {
  const manifest = find(scope, checkpoints);
  if (!manifest) throw noGoodVersion(scope.base);
  checkpoints.requireOrder(manifest, 0);
  checkpoints.requireUnexpired(manifest);
  files.requireAll(manifest.release, attempt);
  return { manifest, source: "stale", freshUntil: 0 };
}

/** The user asked for a module, so that is what a refusal of its manifest names. */
function forModule(
  { code, reason, hint, rule, layer, status, sequence }: Refusal,
  address: Address,
): Refusal {
  return code === "NOT_CACHED"
    ? notCached(address)
    : refuse(code, address, reason, hint, { rule, layer, status, sequence });
}

function boundChoice({ manifest }: Binding, freshUntil: number): Choice {
  return { manifest, source: "cache", freshUntil };
}
