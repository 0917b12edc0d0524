import { existsSync } from "node:fs";
import type { Signature } from "../audit/record.js";
import { shortPath } from "../common/files/paths.js";
import { isLimitProblem, readUserFile } from "../common/files/text-file.js";
import { Problem } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal, refuse } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import type { ExtmodErrorCode } from "../errors.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import { judgeBundleUrl, type SignatureDemand, signatureDemands } from "../policy/signature-demands.js";
import type { Need, Outcome } from "../protocol/needs.js";
import { isFailure, needKey } from "../protocol/needs.js";
import { Content } from "../verify/content.js";
import type { BundleFile, Signer } from "../verify/sigstore.js";
import type { Artifact } from "../verify/statement.js";
import type { Attempt } from "./attempt.js";
import { signingHint } from "./signing-hints.js";
import type { Tools } from "./tools.js";
import { notCached, readStored, UNFINISHED_UPLOAD } from "./tools.js";

const sigstore = (): typeof import("../verify/sigstore.js") => require("../verify/sigstore.js");

/** Finds each bundle that the policy demands, and who signed the content in it. */
export class Signatures {
  /** The bundle that was last used from each location. */
  readonly held = new Map<string, Content>();
  readonly #tools: Tools;
  readonly #policy: Policy;
  readonly #signers = new Map<string, Signer>();
  readonly #downloaded = new WeakMap<Uint8Array, Content>();
  readonly #parsed = new WeakMap<Content, BundleFile>();

  constructor(tools: Tools) {
    this.#tools = tools;
    this.#policy = tools.policy;
  }

  /** Who met the last demand along `hops`, if there is any. Throws a refusal, or a need for a bundle. */
  check(hops: Hop[], content: Artifact["content"], attempt: Attempt): Signature[] | undefined {
    let signatures: Signature[] | undefined;
    for (const demand of signatureDemands(this.#policy, hops)) {
      signatures = this.meet(demand, { content, urls: hops.map(({ url }) => url) }, attempt);
    }
    return signatures;
  }

  /** Tries each copy of the bundle in turn, since the one at hand may have been signed again since. */
  meet(demand: SignatureDemand, artifact: Artifact, attempt: Attempt): Signature[] {
    const { location } = demand;
    const need: Need | undefined = isRemote(location)
      ? { url: judgeBundleUrl(this.#policy, location).url, kind: "bundle", force: true }
      : undefined;
    const outcome = need && attempt.fetched.get(needKey(need));
    const failure = outcome && isFailure(outcome) ? outcome.refusal : undefined;
    if (failure?.status === 404 || failure?.status === 410)
      throw this.#refuse("UNSIGNED", demand, `it answered with status ${failure.status}`);
    let refusal: Refusal | undefined;
    for (const bundle of need ? this.#remoteCopies(need, outcome, attempt) : this.#localCopies(demand)) {
      if (!bundle) continue;
      const verdict = catchRefusal(() => this.findSigners(bundle, demand, artifact));
      if (!need || !isRefusal(verdict)) this.held.set(location, bundle);
      if (isRefusal(verdict)) refusal = verdict;
      else {
        if (need && this.#downloaded.has(bundle.bytes)) attempt.companions.set(needKey(need), bundle);
        return verdict;
      }
    }
    if (need && !outcome && this.#tools.cacheMode !== "cached-only") throw attempt.need(need);
    throw failure ?? refusal ?? notCached(demand.hop.url, `The bundle ${location}`);
  }

  *#localCopies(demand: SignatureDemand): Generator<Content | undefined> {
    const held = this.held.get(demand.location);
    yield held;
    if (!existsSync(demand.location)) throw this.#refuse("UNSIGNED", demand, "there is no such file");
    const read = (): Buffer => readUserFile(demand.location, "the bundle", this.#policy.limit("bundleBytes"));
    const bytes = this.#unlessProblem("SIGNATURE_INVALID", demand, read);
    if (!held?.bytes.equals(bytes)) yield new Content(bytes);
  }

  /** What the origin has just sent, or else whatever is at hand. */
  *#remoteCopies(
    need: Need,
    outcome: Outcome | undefined,
    { lastGood }: Attempt,
  ): Generator<Content | undefined> {
    const { bundleBytes } = this.#policy.limits;
    if (outcome && !isFailure(outcome) && outcome.body) {
      const bundle = this.#downloaded.get(outcome.body) ?? new Content(outcome.body);
      this.#downloaded.set(outcome.body, bundle).set(bundle.bytes, bundle);
      yield bundle;
    } else {
      yield lastGood?.bundleAt(need.url);
      yield this.held.get(need.url) ?? readStored(this.#tools, needKey(need), bundleBytes)?.content;
      yield this.#tools.vendor?.read(need.url, bundleBytes);
    }
  }

  /** Throws a refusal when it is malformed. */
  parse(bundle: Content, demand: SignatureDemand): BundleFile {
    const parse = (): BundleFile =>
      new (sigstore().BundleFile)(bundle.bytes, nameOf(demand), this.#policy.limit("jsonDepth"));
    const file = this.#parsed.get(bundle) ?? this.#unlessProblem("SIGNATURE_INVALID", demand, parse);
    this.#parsed.set(bundle, file);
    return file;
  }

  /** Frees what `parse` made of it. */
  unparse(bundle: Content): void {
    this.#parsed.delete(bundle);
  }

  /** Throws a refusal unless the bundle meets the demand: for the artifact, or else for its own statement. */
  findSigners(bundle: Content, demand: SignatureDemand, artifact?: Artifact): Signature[] {
    const signers = demand.signers.map((name) => this.#signer(name, demand));
    const file = this.parse(bundle, demand);
    const verdict = file.findSigners(artifact, signers, demand.threshold);
    if (Array.isArray(verdict)) return verdict;
    throw this.#refuse(verdict.code, demand, verdict.reason, file);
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
      const isHead = hop.rule.releases && code === "SIGNATURE_INVALID";
      const hint = isHead ? UNFINISHED_UPLOAD : "Mend that file, then run: extmod validate --online";
      const details = { rule: decidingKey(hop.rule, "signers") };
      throw refuse(isLimitProblem(error) ? "LIMIT_EXCEEDED" : code, hop.url, reason, hint, details);
    }
  }

  #refuse(code: ExtmodErrorCode, demand: SignatureDemand, why: string, bundle?: BundleFile): Refusal {
    const { hop, signers, threshold } = demand;
    const names = signers.map((name) => `"${name}"`);
    const [wanted, lack] =
      threshold > 1
        ? [`signatures by ${threshold} of ${names.join(", ")}`, "them"]
        : [`a signature by ${names.join(" or ")}`, "one"];
    const reason = `${hop.url} needs ${wanted}, and the bundle ${nameOf(demand)} does not give ${lack}: ${why}.`;
    const hint = signingHint(code, demand, bundle);
    return refuse(code, hop.url, reason, hint, { rule: decidingKey(hop.rule, "signers") });
  }
}

function nameOf({ location }: SignatureDemand): string {
  return isRemote(location) ? redactUrl(location) : shortPath(location);
}
