import type { Signature } from "../../audit/record.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, type Refusal, refuse } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { isLimitProblem } from "../../common/text.js";
import { type Address, isRemote } from "../../common/url/address.js";
import type { ExtmodErrorCode } from "../../errors.js";
import type { Content } from "../content.js";
import { isPemText, type SignerEntry } from "../policy/document.js";
import { checkEach } from "../policy/each-layer.js";
import type { Layer } from "../policy/layer.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import {
  judgeBundleUrl,
  localBundleDemands,
  type SignatureDemand,
  signatureDemands,
} from "../policy/signature-demands.js";
import type { Sources } from "../ports.js";
import { type PrelinkedGraph, prelinkedSubject } from "../prelinked/format.js";
import type { BundleFile, PolicyCheck } from "./bundle-file.js";
import { signingHint, UNFINISHED_UPLOAD } from "./hints.js";
import type { ReadFile } from "./keys.js";
import type { Signer } from "./signer.js";
import type { Artifact } from "./statement.js";

let loaded: typeof import("./sigstore.js") | undefined;

function sigstore(): typeof import("./sigstore.js") {
  loaded ??= require("./sigstore.js") as typeof import("./sigstore.js");
  return loaded;
}

/** Checks the signatures that a policy demands. Each method throws a refusal when one is not as demanded. */
export class Signatures {
  readonly #policy: Policy;
  readonly #readFile: ReadFile;
  readonly #signers = new Map<SignerEntry, Signer>();
  readonly #parsed = new WeakMap<Content, BundleFile>();
  /** The demands that each prelinked graph has met. Its modules mostly share one. */
  readonly #metByPrelinked = new WeakMap<Content, Set<string>>();
  #areReplacementsChecked = false;

  constructor(policy: Policy, readFile: ReadFile) {
    this.#policy = policy;
    this.#readFile = readFile;
  }

  /** Who signed the content that `hops` lead to. Undefined when no layer demands a signature. */
  check(hops: Hop[], content: Artifact["content"], sources: Sources): Signature[] | undefined {
    const demands = signatureDemands(this.#policy, hops);
    if (demands.length === 0) return undefined;
    const artifact = { content, urls: hops.map(({ url }) => url) };
    const policyCheck = this.#policyCheck(hops);
    return signersOfRecord(demands, (demand) => this.#meet(demand, artifact, sources, policyCheck));
  }

  /** It is the prelinked code that runs, so whoever must have signed one of its modules must have signed that too. */
  checkPrelinked(
    hops: Hop[],
    { root, content }: Pick<PrelinkedGraph, "root" | "content">,
    sources: Sources,
  ): void {
    const met = this.#metByPrelinked.get(content) ?? new Set<string>();
    this.#metByPrelinked.set(content, met);
    for (const demand of signatureDemands(this.#policy, hops)) {
      const key = JSON.stringify([demand.layer.name, demand.location, demand.signers, demand.threshold]);
      if (!met.has(key)) this.#meet(demand, { content, urls: [prelinkedSubject(root)] }, sources);
      met.add(key);
    }
  }

  /**
   * For an import that the import map or a local file's `dependencies` sends elsewhere. Its target may be code that
   * needs no signature, such as a `data:` URL. So where a bundle in the project has signed the policy, that signature
   * must still hold.
   */
  checkReplacement(url: string, sources: Sources): void {
    if (this.#areReplacementsChecked) return;
    checkEach(localBundleDemands(this.#policy), layerOf, (local) => {
      const demand = { ...local, hop: { ...local.hop, url: url as Address }, isForReplacement: true };
      const bundle = catchRefusal(() => this.#supply(demand, sources, () => false));
      const file = isRefusal(bundle) ? bundle : catchRefusal(() => this.parse(bundle, demand));
      // A missing or broken bundle signs nothing. A limit is the policy's own doing, and must not hide a bundle.
      if (isRefusal(file) && file.code === "LIMIT_EXCEEDED") throw file;
      if (!isRefusal(file) && file.statements.some((statement) => statement?.signedPolicy))
        this.findSigners(bundle as Content, demand, sources.now, undefined, this.#policyCheck([]));
    });
    this.#areReplacementsChecked = true;
  }

  /** For content that is not known yet: refuses a demand that no content could meet. */
  checkCanBeMet(demand: SignatureDemand, sources: Sources): void {
    if (isRemote(demand.location)) judgeBundleUrl(this.#policy, demand.location);
    else if (demand.otherLocation === undefined) this.read(demand, sources);
    for (const name of demand.signers) this.#signer(name, demand);
  }

  /** Who signed the artifact in this bundle. With no artifact, it is the bundle's own statement that is signed. */
  findSigners(
    bundle: Content,
    demand: SignatureDemand,
    now: number,
    artifact?: Artifact,
    policyCheck?: PolicyCheck,
  ): Signature[] {
    const signers = demand.signers.map((name) => this.#signer(name, demand));
    const file = this.parse(bundle, demand);
    let revocation: Refusal | undefined;
    const isRevoked = (signature: Signature): boolean => {
      const refusal = this.#policy.revocations.refusalOfSignature(demand.hop.url, signature);
      revocation ??= refusal;
      return refusal !== undefined;
    };
    const verdict = file.findSigners(artifact, signers, {
      now,
      threshold: demand.threshold,
      policyCheck,
      isRevoked,
    });
    if (Array.isArray(verdict)) return verdict;
    throw revocation ?? refuseBundle(verdict.code, demand, verdict.reason, file);
  }

  /** The bundle that a demand names. None of it is verified. */
  read(demand: SignatureDemand, sources: Pick<Sources, "bundle">): BundleFile {
    return this.parse(
      this.#supply(demand, sources, () => true),
      demand,
    );
  }

  parse(bundle: Content, demand: SignatureDemand): BundleFile {
    const parse = (): BundleFile =>
      new (sigstore().BundleFile)(bundle.bytes, nameOf(demand), this.#policy.limit("jsonDepth"));
    const file = this.#parsed.get(bundle) ?? unlessProblem("SIGNATURE_INVALID", demand, parse);
    this.#parsed.set(bundle, file);
    return file;
  }

  /** Frees what `parse` made of a bundle. */
  unparse(bundle: Content): void {
    this.#parsed.delete(bundle);
  }

  #meet(
    demand: SignatureDemand,
    artifact: Artifact,
    sources: Sources,
    policyCheck?: PolicyCheck,
  ): Signature[] {
    const { location, otherLocation } = demand;
    if (otherLocation === undefined) return this.#meetIn(demand, artifact, sources, policyCheck);
    const refusals: Refusal[] = [];
    for (const each of [location, otherLocation]) {
      const met = catchRefusal(() =>
        this.#meetIn({ ...demand, location: each }, artifact, sources, policyCheck),
      );
      if (!isRefusal(met)) return met;
      refusals.push(met);
    }
    // Offline, nothing shows that the second bundle lacks the signature.
    throw (
      refusals.find(({ code }) => code === "REVOKED") ??
      refusals.find(({ code }) => code === "NOT_CACHED") ??
      refusals[0]
    );
  }

  #meetIn(
    demand: SignatureDemand,
    artifact: Artifact,
    sources: Sources,
    policyCheck?: PolicyCheck,
  ): Signature[] {
    let passed: { bundle: Content; signatures: Signature[] } | undefined;
    const check = (bundle: Content): Signature[] =>
      this.findSigners(bundle, demand, sources.now, artifact, policyCheck);
    const bundle = this.#supply(demand, sources, (tried) => {
      const signatures = catchRefusal(() => check(tried));
      passed = isRefusal(signatures) ? undefined : { bundle: tried, signatures };
      return passed !== undefined;
    });
    return passed?.bundle === bundle ? passed.signatures : check(bundle);
  }

  #supply(
    demand: SignatureDemand,
    sources: Pick<Sources, "bundle">,
    passes: (bundle: Content) => boolean,
  ): Content {
    if (isRemote(demand.location)) judgeBundleUrl(this.#policy, demand.location);
    const bundle = unlessProblem("SIGNATURE_INVALID", demand, () => sources.bundle(demand, passes));
    if (typeof bundle === "string") throw refuseBundle("UNSIGNED", demand, bundle);
    return bundle;
  }

  #policyCheck(hops: Hop[]): PolicyCheck {
    return (statement) => sigstore().policyChange(this.#policy, statement, hops);
  }

  #signer(name: string, demand: SignatureDemand): Signer {
    const entry = demand.layer.document.signers?.[name] ?? {};
    const load = (): Signer => loadSigner(demand.layer, name, this.#readFile);
    const signer = this.#signers.get(entry) ?? unlessProblem("SIGNER_UNTRUSTED", demand, load);
    this.#signers.set(entry, signer);
    return signer;
  }
}

/** A layer's signer, with the files that it names read from beside that layer. Throws a `Problem`. */
export function loadSigner(layer: Layer, name: string, readFile: ReadFile): Signer {
  const entry = layer.document.signers?.[name] ?? {};
  const atHand = new Map(layer.files);
  const nameOfFile = (written?: string): string | undefined => {
    if (written === undefined || atHand.has(written)) return written;
    if (!isPemText(written)) return shortPath(layer.resolvePath(written));
    const shown = `The "publicKey" of "${name}"`;
    atHand.set(shown, Buffer.from(written));
    return shown;
  };
  const files = { publicKey: nameOfFile(entry.publicKey), trustedRoot: nameOfFile(entry.trustedRoot) };
  const read: ReadFile = (file, role) => atHand.get(file) ?? readFile(file, role);
  return new (sigstore().Signer)(name, { ...entry, ...files }, read);
}

const layerOf = ({ layer }: SignatureDemand): Layer => layer;

/** Meets every demand, and gives each signature that counted. Those for the project's last demand come first. */
export function signersOfRecord(
  demands: SignatureDemand[],
  meet: (demand: SignatureDemand) => Signature[],
): Signature[] {
  const met = checkEach(demands, layerOf, meet);
  if (met.length === 1) return met[0] as Signature[];
  const all = [met.at(demands.findLastIndex(({ layer }) => layer.name === undefined)) ?? [], ...met].flat();
  const isSame = (a: Signature, b: Signature): boolean => a.key === b.key && a.identity === b.identity;
  return all.filter((signature, index) => all.findIndex((other) => isSame(signature, other)) === index);
}

function unlessProblem<T>(code: ExtmodErrorCode, { hop }: SignatureDemand, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const reason = `The signature of ${hop.url} cannot be checked. ${error.message}`;
    const isManifest = hop.rule.releases && code === "SIGNATURE_INVALID";
    const hint = isManifest ? UNFINISHED_UPLOAD : "Fix that file, then run: extmod validate --online";
    const details = { rule: decidingKey(hop.rule, "signers") };
    throw refuse(isLimitProblem(error) ? "LIMIT_EXCEEDED" : code, hop.url, reason, hint, details);
  }
}

function refuseBundle(
  code: ExtmodErrorCode,
  demand: SignatureDemand,
  why: string,
  bundle?: BundleFile,
): Refusal {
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

function nameOf({ location }: SignatureDemand): string {
  return isRemote(location) ? redactUrl(location) : shortPath(location);
}
