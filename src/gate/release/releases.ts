import type { Decision } from "../../audit/record.js";
import type { Refusal } from "../../common/messages/refusal.js";
import { catchRefusal, isRefusal, refuse } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Denial } from "../../errors.js";
import { describeDenial } from "../../errors.js";
import type { Hop } from "../../policy/route.js";
import { lastOf } from "../../policy/route.js";
import type { Match } from "../../policy/rule.js";
import { entrySetting } from "../../policy/rule.js";
import { signatureDemands } from "../../policy/signature-demands.js";
import { keepsVersion } from "../../protocol/requests.js";
import { bareEntry } from "../../store/entry.js";
import type { Content } from "../../verify/content.js";
import { listedAt } from "../../verify/release.js";
import type { Attempt } from "../attempt.js";
import type { Verify } from "../checks.js";
import type { Graph } from "../graph.js";
import type { Module } from "../module.js";
import { allowRecord, noteSignatures } from "../records.js";
import type { Signatures } from "../signatures.js";
import type { Tools } from "../tools.js";
import { noGoodVersion, notCached } from "../tools.js";
import type { Choice, Head } from "./choice.js";
import { Heads, timeOf } from "./heads.js";
import { LatestRelease } from "./latest.js";

/** Files that code which is running may still import from. */
interface Binding {
  /** The newest head that lists exactly these files. */
  head: Head;
  loaded: Set<Address>;
}

/** Finds the modules of scopes with releases. All that one walk takes from a scope is of one release. */
export class Releases {
  readonly #tools: Tools;
  readonly #signatures: Signatures;
  readonly #verify: Verify;
  readonly #onChange: () => void;
  readonly #scopes = new Map<string, LatestRelease>();
  readonly #modules = new WeakMap<Head, Map<Address, Module>>();
  readonly #kept = new WeakSet<Module | Head>();
  /** By `contentId`. */
  readonly #bindings = new Map<string, Binding>();
  /** The app's own static imports are one graph too. This has its `contentId` in each scope. */
  readonly #static = new Map<Address, string>();

  /** `onChange` hears that earlier answers no longer hold. */
  constructor(tools: Tools, signatures: Signatures, verify: Verify, onChange: () => void) {
    this.#tools = tools;
    this.#signatures = signatures;
    this.#verify = verify;
    this.#onChange = onChange;
  }

  obtain(route: Hop[], attempt: Attempt): Module {
    const address = (route[0] as Hop).url;
    const last = lastOf(route);
    const scope = this.#scopeOf(last);
    const choice = catchRefusal(() => this.#choose(scope, attempt, address));
    if (isRefusal(choice)) throw choice.subject === scope.heads.url ? forModule(choice, address) : choice;
    const { head, source } = choice;
    const modules = this.#modules.get(head) ?? new Map<Address, Module>();
    this.#modules.set(head, modules);
    const known = modules.get(address);
    if (known) return known;

    const { release } = head;
    const file = listedAt(release, last.url);
    if (!file) {
      const reason = `Release ${release.sequence} of ${release.base} does not list ${last.url}`;
      const details = { rule: scope.heads.rule, sequence: release.sequence };
      throw refuse(
        "UNSIGNED",
        last.url,
        reason,
        "Check the path, or ask the publisher to publish that file.",
        details,
      );
    }
    // An entry below the scope may demand other signers.
    const signedBy = signatureDemands(this.#tools.policy, route, scope.heads.url).map((demand) =>
      this.#signatures.findSigners(head.content, demand),
    );
    const { content, isDownload } = scope.files.read(release, file, attempt);
    const { sequence, contentId } = release;
    const module = this.#verify(
      route,
      {
        address: last.url,
        content,
        entry: bareEntry(content.digest),
        source: isDownload ? "network" : source === "stale" ? source : "cache",
        serial: 0,
        stored: true,
        listing: { sequence, contentId, format: file.format, signedBy: lastOf(signedBy) },
      },
      attempt,
    );
    modules.set(address, module);
    return module;
  }

  /** What this walk's release lists at a URL that is no module, such as a source map's. Throws a refusal, or a need. */
  contentAt(hop: Hop, attempt: Attempt): Content | undefined {
    const scope = this.#scopeOf(hop);
    const release = attempt.releases.get(scope.heads.base)?.head.release;
    const file = release && listedAt(release, hop.url);
    return file && scope.files.read(release, file, attempt).content;
  }

  isKnown(module: Module): boolean {
    return this.#kept.has(module);
  }

  /** One record for each head that was asked for, or is new to this process. */
  recordsOf(attempt: Attempt): Decision[] {
    return this.headsOf(attempt).flatMap(({ heads, head, source }) => {
      if (source === "cache" && this.#kept.has(head)) return [];
      const { sequence, expires } = head.release;
      const reason = `release ${sequence}, which expires on ${timeOf(expires)}`;
      const record = {
        ...allowRecord(heads.url, undefined, heads.rule, reason, "release"),
        source,
        sequence,
      };
      noteSignatures(record, head.signatures);
      return [record];
    });
  }

  /** Binds the modules of an admitted graph to its releases. */
  keep({ visits }: Graph, attempt: Attempt): void {
    for (const [base, { head }] of attempt.releases) {
      const { contentId } = head.release;
      const own = [...visits].filter(([, { module }]) => module.copy.listing?.contentId === contentId);
      this.#kept.add(head);
      for (const [, { module }] of own) this.#kept.add(module);
      const isAppImport = isStatic(attempt) && attempt.boundTo !== contentId;
      if (isAppImport) this.#static.set(base, contentId);
      if (!this.#bindings.has(contentId) && (isAppImport || own.some(([, { module }]) => module.release)))
        this.#bindings.set(contentId, { head, loaded: new Set() });
      for (const [address] of own) this.#bindings.get(contentId)?.loaded.add(address);
    }
  }

  headsOf({ releases }: Attempt): (Choice & { heads: Heads })[] {
    return [...this.#scopes.values()].flatMap(({ heads }) => {
      const choice = releases.get(heads.base);
      return choice ? [{ ...choice, heads }] : [];
    });
  }

  /** Logs each newer release that was not taken, and gives the first denial. */
  reportHeldBack({ releases }: Attempt): Denial | undefined {
    const { trail, log } = this.#tools;
    const denials = [...releases.values()].flatMap(({ head, heldBack: refusal, isOutage }) => {
      if (!refusal) return [];
      log.warn(`Release ${head.release.sequence} stays in use. ${describeDenial(refusal)}`);
      return isOutage ? [] : [trail.deny({ refusal }, undefined, { kind: "release" })];
    });
    return denials[0];
  }

  outdate(): void {
    for (const scope of this.#scopes.values()) scope.outdate();
    this.#onChange();
  }

  /** The store has been emptied. Running code stays bound, and gets a file that it lacks by its digest. */
  forget(): void {
    for (const scope of this.#scopes.values()) scope.forget();
  }

  #scopeOf({ rule }: Hop): LatestRelease {
    const match = entrySetting(rule, "releases") as Match;
    const scope =
      this.#scopes.get(match.key) ??
      new LatestRelease(this.#tools, new Heads(this.#tools, this.#signatures, match), (head, before) => {
        const binding = this.#bindings.get(head.release.contentId);
        if (binding) binding.head = head;
        if (!before) return;
        this.#modules.delete(before);
        this.#signatures.unparse(before.content);
        this.#onChange();
      });
    this.#scopes.set(match.key, scope);
    return scope;
  }

  #choose(scope: LatestRelease, attempt: Attempt, address: Address): Choice {
    const { heads } = scope;
    const bound = this.#bindings.get(attempt.boundTo ?? "");
    const binding = bound && lookupKey(bound.head.release.base) === lookupKey(heads.base) ? bound : undefined;
    // Running code keeps what it has loaded. For anything more, its release must hold, or have been renewed.
    if (binding && !binding.loaded.has(address)) {
      if (hasExpired(binding)) catchRefusal(() => scope.choose(attempt));
      if (hasExpired(binding)) heads.requireUnexpired(binding.head);
    }
    const choice =
      attempt.releases.get(heads.base) ??
      (binding ? boundChoice(binding, binding.head.release.expires) : this.#chooseFreely(scope, attempt));
    attempt.releases.set(heads.base, choice);
    return choice;
  }

  #chooseFreely(scope: LatestRelease, attempt: Attempt): Choice {
    const { heads } = scope;
    if (attempt.lastGood) {
      const head = heads.highest(attempt.lastGood.mark);
      if (!head) throw noGoodVersion(heads.base);
      heads.requireOrder(head, 0);
      heads.requireUnexpired(head);
      scope.files.requireAll(head.release, attempt);
      return { head, source: "stale", freshUntil: 0 };
    }
    const binding = isStatic(attempt) ? this.#bindings.get(this.#static.get(heads.base) ?? "") : undefined;
    return binding && !hasExpired(binding) ? boundChoice(binding, 0) : scope.choose(attempt);
  }
}

const isStatic = ({ mode }: Attempt): boolean => keepsVersion(mode);
const hasExpired = ({ head }: Binding): boolean => head.release.expires <= Date.now();

/** What is wrong with a head is the denial of the module that was asked for. */
function forModule({ code, reason, hint, rule, status, sequence }: Refusal, address: Address): Refusal {
  return code === "NOT_CACHED"
    ? notCached(address)
    : refuse(code, address, reason, hint, { rule, status, sequence });
}

function boundChoice({ head }: Binding, freshUntil: number): Choice {
  return { head, source: "cache", freshUntil };
}
