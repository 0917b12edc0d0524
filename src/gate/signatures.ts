import { existsSync } from "node:fs";
import { shortPath } from "../common/files/paths.js";
import { isLimitProblem, readUserFile } from "../common/files/text-file.js";
import { Problem } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal, refuse, shellWord } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import type { ExtmodErrorCode } from "../errors.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import { judgeBundleUrl, type SignatureDemand, signatureDemands } from "../policy/signature-demands.js";
import { isFailure, needKey } from "../protocol/needs.js";
import type { CacheMode } from "../settings/setup.js";
import { bareEntry } from "../store/entry.js";
import type { Store } from "../store/store.js";
import { Content } from "../verify/content.js";
import type { BundleFile, Signer } from "../verify/sigstore.js";
import type { Artifact } from "../verify/statement.js";
import type { Attempt } from "./attempt.js";

const sigstore = (): typeof import("../verify/sigstore.js") => require("../verify/sigstore.js");

/** Finds each bundle that the policy demands, and who signed the content in it. */
export class Signatures {
  readonly #policy: Policy;
  readonly #store: Store;
  readonly #cacheMode: CacheMode;
  readonly #signers = new Map<string, Signer>();
  /** The bundle that was last read from each location. */
  readonly #held = new Map<string, Content>();
  readonly #downloaded = new WeakMap<Uint8Array, Content>();
  readonly #parsed = new WeakMap<Content, BundleFile>();

  constructor(policy: Policy, store: Store, cacheMode: CacheMode) {
    this.#policy = policy;
    this.#store = store;
    this.#cacheMode = cacheMode;
  }

  /** Who met each demand along `hops`. Undefined when a bundle must be fetched first. Throws a refusal. */
  check(
    hops: Hop[],
    contentUrl: string,
    content: Artifact["content"],
    attempt: Attempt,
  ): string[] | undefined {
    const names: string[] = [];
    for (const demand of signatureDemands(this.#policy, hops, contentUrl)) {
      const artifact = { content, urls: hops.map(({ url }) => url) };
      const name = isRemote(demand.location)
        ? this.#checkRemote(demand, artifact, attempt)
        : this.#checkLocal(demand, artifact);
      if (name === undefined) return undefined;
      names.push(name);
    }
    return names;
  }

  #checkLocal(demand: SignatureDemand, artifact: Artifact): string {
    const { location } = demand;
    const held = this.#held.get(location);
    const verdict = held && catchRefusal(() => this.#findSigner(held, demand, artifact));
    if (typeof verdict === "string") return verdict;
    // The file may have been signed again since it was read.
    if (!existsSync(location)) throw this.#refuse("UNSIGNED", demand, "there is no such file");
    const read = (): Buffer => readUserFile(location, "the bundle", this.#policy.limit("bundleBytes"));
    const bytes = this.#unlessProblem("SIGNATURE_INVALID", demand, read);
    if (verdict && held?.bytes.equals(bytes)) throw verdict;
    const bundle = new Content(bytes);
    this.#held.set(location, bundle);
    return this.#findSigner(bundle, demand, artifact);
  }

  #checkRemote(demand: SignatureDemand, artifact: Artifact, attempt: Attempt): string | undefined {
    const { location } = demand;
    judgeBundleUrl(this.#policy, location);
    const key = needKey({ url: location, kind: "bundle" });
    const outcome = attempt.fetched.get(key);
    if (outcome && !isFailure(outcome) && outcome.body) {
      const bundle = this.#downloaded.get(outcome.body) ?? new Content(outcome.body);
      this.#downloaded.set(outcome.body, bundle).set(bundle.bytes, bundle);
      const signer = this.#findSigner(bundle, demand, artifact);
      this.#held.set(location, bundle);
      attempt.companions.set(key, { entry: bareEntry(bundle.digest), content: bundle });
      return signer;
    }

    const failure = outcome && isFailure(outcome) ? outcome : undefined;
    const status = failure?.refusal.status;
    if (status === 404 || status === 410)
      throw this.#refuse("UNSIGNED", demand, `it answered with status ${status}`);
    const held = this.#held.get(location) ?? this.#readStored(key);
    const verdict = held && catchRefusal(() => this.#findSigner(held, demand, artifact));
    if (held && typeof verdict === "string") {
      if (this.#downloaded.has(held.bytes))
        attempt.companions.set(key, { entry: bareEntry(held.digest), content: held });
      this.#held.set(location, held);
      return verdict;
    }
    if (failure) throw failure.refusal;
    if (this.#cacheMode !== "cached-only")
      return attempt.need({ url: location, kind: "bundle", force: true });
    if (isRefusal(verdict)) throw verdict;
    const { url } = demand.hop;
    throw refuse(
      "NOT_CACHED",
      url,
      `The bundle ${location} is not in the store, and --cached-only forbids the network.`,
      `extmod fetch ${shellWord(url)}`,
    );
  }

  #readStored(key: string): Content | undefined {
    const entry = this.#cacheMode === "reload" ? undefined : this.#store.readEntry(key);
    return entry && this.#store.readBlob(entry.digest, this.#policy.limits.bundleBytes);
  }

  #findSigner(bundle: Content, demand: SignatureDemand, artifact: Artifact): string {
    const signers = demand.signers.map((name) => this.#signer(name, demand));
    const parse = (): BundleFile =>
      new (sigstore().BundleFile)(bundle.bytes, nameOf(demand), this.#policy.limit("jsonDepth"));
    const file = this.#parsed.get(bundle) ?? this.#unlessProblem("SIGNATURE_INVALID", demand, parse);
    this.#parsed.set(bundle, file);
    const verdict = file.findSigner(artifact, signers);
    if ("signer" in verdict) return verdict.signer;
    throw this.#refuse(verdict.code, demand, verdict.reason);
  }

  #signer(name: string, demand: SignatureDemand): Signer {
    const policy = this.#policy;
    const make = (): Signer =>
      new (sigstore().Signer)(name, policy.document.signers?.[name] ?? {}, (file) =>
        policy.resolvePath(file),
      );
    const signer = this.#signers.get(name) ?? this.#unlessProblem("SIGNER_UNTRUSTED", demand, make);
    this.#signers.set(name, signer);
    return signer;
  }

  #unlessProblem<T>(code: ExtmodErrorCode, { hop }: SignatureDemand, read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const reason = `The signature of ${hop.url} cannot be checked. ${error.message}`;
      const details = { rule: decidingKey(hop.rule, "signers") };
      throw refuse(
        isLimitProblem(error) ? "LIMIT_EXCEEDED" : code,
        hop.url,
        reason,
        "Mend that file, then run: extmod validate --online",
        details,
      );
    }
  }

  #refuse(code: ExtmodErrorCode, demand: SignatureDemand, why: string): Refusal {
    const { hop, signers, location } = demand;
    const hint =
      code === "SIGNER_UNTRUSTED"
        ? 'If you trust that signer, run extmod policy add-signer, and list the name under "signers".'
        : isRemote(location)
          ? "Ask the publisher to sign this content: extmod sign FILE --key KEY"
          : `Review the pins, then run: extmod sign --pins --key KEY --out ${shellWord(shortPath(location))}`;
    const reason = `${hop.url} needs a signature by ${signers.map((name) => `"${name}"`).join(" or ")}, and the bundle ${nameOf(demand)} does not give one: ${why}.`;
    return refuse(code, hop.url, reason, hint, { rule: decidingKey(hop.rule, "signers") });
  }
}

function nameOf({ location }: SignatureDemand): string {
  return isRemote(location) ? redactUrl(location) : shortPath(location);
}
