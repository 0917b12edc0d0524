// The checks on one import, in the order in which the walk calls them. Nothing loads by any other way:
//   1. checkImport   May the importer ask for this specifier?
//   2. checkRoute    May the URL be requested, and where do the policy's redirects lead?
//   3. checkDigest   Is the content not revoked, and does it match its pins, release, signatures and lock entry?
//   4. identify      What are the bytes, and what may they import?
// Each throws a refusal, which the walk turns into a violation.

import { isSameResponse } from "../common/cache-entry.js";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { type Address, isRemote } from "../common/url/address.js";
import { asCommonJs } from "./commonjs.js";
import { type Hashes, KnownHashes, strongestHashes } from "./content.js";
import { identify, identifyOutline } from "./identity.js";
import type { Lock } from "./lock.js";
import type { Copy, Identity, Module, Outline, Provenance } from "./module.js";
import { requirePinsMatch, withDenoCause } from "./pins.js";
import type { Dependency, Importer } from "./policy/dependencies.js";
import type { Policy } from "./policy/policy.js";
import { firstPin, type Hop, isPinned, lastOf, planRoute, type Route, requirePins } from "./policy/route.js";
import { entrySetting, type Match } from "./policy/rule.js";
import { signatureDemands } from "./policy/signature-demands.js";
import type { Environment, Sources } from "./ports.js";
import { outdated, requireMember, requireUnrevoked } from "./prelinked/checks.js";
import type { Parser } from "./program.js";
import { emptyProgram, importSiteOf } from "./program.js";
import { requireNoReleases, withServerRedirects } from "./redirects.js";
import type { ReleaseScope } from "./release/scope.js";
import { Signatures } from "./signatures/signatures.js";

/** Applies one policy, and holds the verdicts reached under it. A new policy gets a new verifier. */
export class Verifier {
  readonly policy: Policy;
  readonly environment: Environment;
  readonly lock: Lock | undefined;
  readonly signatures: Signatures;
  readonly #modules = new WeakMap<Copy, Module>();
  readonly #asCommonJs = new WeakMap<Module, Module>();
  readonly #releaseScopes = new Map<string, ReleaseScope>();
  #reportOnly: Map<string, Verifier> | undefined;

  constructor(policy: Policy, environment: Environment, lock?: Lock) {
    this.policy = policy;
    this.environment = environment;
    this.lock = lock;
    this.signatures = new Signatures(policy, environment.readFile);
  }

  /** For each report-only baseline, by its name: a verifier that enforces it. */
  get reportOnly(): ReadonlyMap<string, Verifier> {
    const { policy, environment, lock } = this;
    this.#reportOnly ??= new Map(
      policy.reportOnly.map((name) => [name, new Verifier(policy.enforcing(name), environment, lock)]),
    );
    return this.#reportOnly;
  }

  /** Step 1. `require()` has no import map. */
  checkImport(importer: Importer, specifier: string, sources: Sources, withImportMap = true): Dependency {
    const dependency = importer.judge(specifier, withImportMap);
    if (dependency.isMapped || (dependency.isReplaced && !isRemote(importer.url)))
      this.signatures.checkReplacement(dependency.replaces ?? specifier, sources);
    return dependency;
  }

  /** Step 2. No request has been sent yet. */
  checkRoute(address: Address): Route {
    const route = planRoute(this.policy, address);
    const hops = this.lock?.followRedirects(route.hops) ?? route.hops;
    if (this.policy.document.network?.mirrors || this.policy.source.extraMirrors) {
      mirrors().checkMirrorOf(this.policy, hops);
      const last = lastOf(hops);
      if (last.rule.releases) mirrors().checkManifestMirror(this.policy, this.releaseScope(last).manifestUrl);
    }
    if (hops === route.hops) return route;
    // A locked redirect is a server's redirect that was written down, and has no more say than that.
    requireNoReleases(this.policy, hops, "a redirect in the lock file");
    return { ...route, hops };
  }

  /** Steps 3 and 4, for what a source has supplied. Each copy is checked once. */
  checkCopy(route: Route, copy: Copy, sources: Sources, parser: Parser = this.environment): Module {
    const known = this.#modules.get(copy);
    if (known && known.hops[0]?.url === route.hops[0]?.url) return known;
    const module =
      (copy.confirms && this.#confirmed(route, copy)) ??
      (copy.outline
        ? this.#checkOutline(route, copy, copy.outline, sources)
        : this.#checkBytes(route, copy, sources, parser));
    this.#modules.set(copy, module);
    return module;
  }

  /** Step 3. It needs only the content's hashes, so a prelinked module passes it too. */
  checkDigest(route: Route, copy: Copy, hashes: Hashes, sources: Sources): Provenance {
    const { policy } = this;
    const hops = withServerRedirects(policy, route.hops, copy);
    policy.revocations.checkContent(copy.address, hashes);
    requirePins(policy, hops);
    if (copy.entry.mirrored && !isPinned(hops)) mirrors().checkMirrored(policy, hops, copy.entry.mirrored);
    try {
      requirePinsMatch(policy, hops, hashes);
    } catch (error) {
      throw isRefusal(error) && !copy.outline ? withDenoCause(policy, error, hops, copy) : error;
    }
    const manifest = hops === route.hops && lastOf(hops).rule.releases ? copy.manifest : undefined;
    if (!manifest) requireNoReleases(policy, hops);
    const listing =
      manifest && this.releaseScope(lastOf(hops)).checkFile(hops, copy.content, manifest, sources.now);
    const signedBy = listing?.signedBy ?? this.signatures.check(hops, hashes, sources);
    const locked = copy.outline ? undefined : this.lock?.check(hops, copy);
    const wouldDeny = route.wouldDeny ?? locked?.wouldDeny;
    return { hops, signedBy, listing, replacesLock: locked?.replaces, wouldDeny };
  }

  /** The module read as CommonJS, for a command that is about to pin it as that. */
  asCommonJs(module: Module): Module {
    const read = this.#asCommonJs.get(module) ?? asCommonJs(this.environment, module);
    this.#asCommonJs.set(module, read);
    return read;
  }

  /** The rules for the releases that `hop` lies under. */
  releaseScope({ rule }: Hop): ReleaseScope {
    const match = entrySetting(rule, "releases") as Match;
    const scope =
      this.#releaseScopes.get(match.key) ??
      new (require("./release/scope.js") as typeof import("./release/scope.js")).ReleaseScope(
        this.policy,
        this.signatures,
        match,
      );
    this.#releaseScopes.set(match.key, scope);
    return scope;
  }

  #checkBytes(route: Route, copy: Copy, sources: Sources, parser: Parser): Module {
    const provenance = this.checkDigest(route, copy, copy.content, sources);
    const identity = identify(this.policy, parser, provenance, copy);
    const module = moduleOf(
      route,
      copy,
      provenance,
      identity,
      copy.content.digest,
      copy.content.bytes.length,
    );
    if (copy.confirms && isSameAnswer(copy.confirms, copy)) this.#modules.set(copy.confirms, module);
    return module;
  }

  /** A poll mostly finds the same bytes behind the same redirects. Those have passed already. */
  #confirmed({ hops }: Route, copy: Copy): Module | undefined {
    const earlier = copy.confirms && isSameAnswer(copy.confirms, copy) && this.#modules.get(copy.confirms);
    if (!earlier || earlier.hops[0]?.url !== hops[0]?.url) return undefined;
    return { ...earlier, copy, replacesLock: undefined };
  }

  #checkOutline(route: Route, copy: Copy, outline: Outline, sources: Sources): Module {
    const { policy } = this;
    const { hops } = route;
    if ("imports" in outline) {
      // The policy does not say which imports are static, so all count as `import()` calls.
      const program = emptyProgram(
        outline.imports.map((specifier) => importSiteOf(specifier, true)),
        [],
      );
      const provenance = this.#checkUnseen(route, copy, sources);
      return moduleOf(route, copy, provenance, identifyOutline(policy, hops, program), "", 0);
    }
    // A lock file is checked against each module's own bytes.
    if (this.lock) throw outdated(copy.address, outline.prelinked);
    const { digest, pin, size, specifiers } = requireMember(policy, hops, outline.prelinked);
    requireUnrevoked(policy, copy.address, digest, outline);
    const provenance = this.checkDigest(
      route,
      copy,
      new KnownHashes(pin ? [digest, pin] : [digest]),
      sources,
    );
    if (provenance.signedBy) this.signatures.checkPrelinked(hops, outline.prelinked, sources);
    const program = emptyProgram(specifiers.map((specifier) => importSiteOf(specifier)));
    return moduleOf(route, copy, provenance, identifyOutline(policy, hops, program), digest, size);
  }

  /** As much of step 3 as can be done for content that no one has seen. A signature over the pins needs no bytes. */
  #checkUnseen(route: Route, copy: Copy, sources: Sources): Provenance {
    const { hops, wouldDeny } = route;
    const scope = lastOf(hops).rule.releases ? this.releaseScope(lastOf(hops)) : undefined;
    if (!scope) requireNoReleases(this.policy, hops);
    for (const demand of signatureDemands(this.policy, hops, scope?.manifestUrl))
      this.signatures.checkCanBeMet(demand, sources);
    const pin = scope ? undefined : firstPin(hops);
    let provenance: Provenance = { hops, signedBy: undefined, wouldDeny };
    if (pin === undefined) return provenance;
    const { algorithm, digests } = strongestHashes(pin);
    for (const digest of digests) {
      const hashes = new KnownHashes([`${algorithm}-${digest}`]);
      const result = catchRefusal(() => this.checkDigest(route, copy, hashes, sources));
      if (!isRefusal(result)) provenance = result;
      else if (hashes.isInconclusive || result.code === "NOT_CACHED")
        return { ...provenance, signedBy: undefined };
      else throw result;
    }
    return provenance;
  }
}

let loadedMirrors: typeof import("./policy/mirrors.js") | undefined;

function mirrors(): typeof import("./policy/mirrors.js") {
  loadedMirrors ??= require("./policy/mirrors.js") as typeof import("./policy/mirrors.js");
  return loadedMirrors;
}

function moduleOf(
  route: Route,
  copy: Copy,
  { hops, signedBy, listing, replacesLock, wouldDeny }: Provenance,
  { home, url, content, program, importer, unpinned }: Identity,
  digest: string,
  size: number,
): Module {
  return {
    home,
    url,
    content,
    program,
    importer,
    unpinned,
    release: listing && program.mayImportLater ? listing.contentId : undefined,
    hops,
    signedBy,
    listing,
    replacesLock,
    wouldDeny,
    // Node never frees a module, so it must not hold on to its manifest.
    copy: copy.manifest ? { ...copy, manifest: undefined } : copy,
    digest,
    size,
    isImmutable: !listing && isPinned(route.hops),
  };
}

function isSameAnswer(before: Copy, after: Copy): boolean {
  return before.content === after.content && isSameResponse(before.entry, after.entry);
}
