import { type Bundle, bundleFromJSON } from "@sigstore/bundle";
import type { Signature } from "../../audit/record.js";
import { firstConflictLine } from "../../common/conflict-markers.js";
import { checkDepth, isRecord } from "../../common/json/json.js";
import { parseJsonLines } from "../../common/json/lines.js";
import { messageOf, Problem } from "../../common/messages/problem.js";
import { decodeText, type Limit } from "../../common/text.js";
import type { Algorithm } from "../content.js";
import { joinStatements } from "./join.js";
import type { Rejection } from "./rejection.js";
import { invalid, isRejection, untrusted } from "./rejection.js";
import type { Signer, Verified } from "./signer.js";
import { type Artifact, Statement } from "./statement.js";
import { Tally } from "./tally.js";

const MEDIA_TYPE = /^application\/vnd\.dev\.sigstore\.bundle(?:\+json;version=0\.[123]|\.v0\.3\+json)$/;
/** By their numbers in Sigstore's HashAlgorithm. */
const MESSAGE_ALGORITHMS: Record<number, Algorithm> = { 1: "sha256", 2: "sha384", 3: "sha512" };
/** When nothing passes, the rejection that came closest says the most. */
const CLOSENESS: Rejection["code"][] = ["UNSIGNED", "SIGNER_UNTRUSTED", "SIGNATURE_INVALID"];

/** Says how the policy differs from the one that was signed with the pins, if it does. */
export type PolicyCheck = (statement: Statement) => string | undefined;

interface Terms {
  /** The time, in epoch milliseconds. */
  now: number;
  /** How many different signers are needed. The default is one. */
  threshold?: number;
  policyCheck?: PolicyCheck;
  /** A signature for which this is true does not count. */
  isRevoked?(signature: Signature): boolean;
}

/** One bundle. An attestation's signature is checked once for each signer, however much it covers. */
class SignedItem {
  readonly statement: Statement | Rejection | undefined;
  readonly #bundle: Bundle;
  readonly #verdicts = new Map<Signer, Verified | Rejection>();

  constructor(json: unknown) {
    if (isRecord(json) && "base64Signature" in json) {
      throw new Error(
        "it is in cosign's legacy format; sign again with cosign 3, or with --new-bundle-format",
      );
    }
    const mediaType = isRecord(json) ? json.mediaType : undefined;
    if (typeof mediaType !== "string") throw new Error("it has no mediaType");
    if (!MEDIA_TYPE.test(mediaType)) throw new Error(`its mediaType "${mediaType}" is unknown`);
    this.#bundle = bundleFromJSON(json);
    const { content } = this.#bundle;
    if (content.$case !== "dsseEnvelope") return;
    try {
      this.statement = new Statement(content.dsseEnvelope.payloadType, content.dsseEnvelope.payload);
    } catch (error) {
      this.statement = invalid(messageOf(error));
    }
  }

  /** With no `artifact`, it is the statement itself that must be signed. */
  judge(artifact: Artifact | undefined, signer: Signer, { now, policyCheck }: Terms): Verified | Rejection {
    const { statement } = this;
    if (statement && isRejection(statement)) return statement;
    const uncovered = statement
      ? artifact && statement.reject(artifact)
      : this.#rejectDigest(artifact?.content);
    if (uncovered) return uncovered;
    const { predicateType } = signer.entry;
    if (predicateType !== undefined && predicateType !== statement?.predicateType) {
      const found = statement ? `its predicate type is ${statement.predicateType}` : "it is no attestation";
      return untrusted(`${found}, and "${signer.name}" demands ${predicateType}`);
    }
    const verdict = statement
      ? (this.#verdicts.get(signer) ?? signer.judge(this.#bundle, now))
      : signer.judge(this.#bundle, now, artifact?.content.bytes);
    if (statement) this.#verdicts.set(signer, verdict);
    if (isRejection(verdict)) return verdict;
    const change = statement && policyCheck?.(statement);
    return change ? invalid(change) : signer.judgeValidity(verdict, now);
  }

  /** The library compares this digest only with a log entry, and a key bundle need not have one. */
  #rejectDigest(content: Artifact["content"] | undefined): Rejection | undefined {
    const signed = this.#bundle.content;
    const stated = signed.$case === "messageSignature" ? signed.messageSignature.messageDigest : undefined;
    const algorithm = MESSAGE_ALGORITHMS[stated?.algorithm ?? 0];
    if (!algorithm) return invalid("its message digest is not SHA-256, SHA-384 or SHA-512");
    const found = content?.hex(algorithm);
    if (found === undefined) return invalid(`it signs a ${algorithm} digest, and none was given`);
    return stated?.digest.toString("hex") === found ? undefined : invalid("it signs other content");
  }
}

/** A file with one Sigstore bundle, with one a line as `gh attestation download` writes, or with a registry's list. */
export class BundleFile {
  readonly #items: SignedItem[];
  /** By the ids of the statements that were joined. */
  readonly #joins = new Map<string, Map<string, Statement>>();

  /** Throws a `Problem` that names the file when it is malformed. */
  constructor(bytes: Uint8Array, name: string, depthLimit: Limit) {
    const { text } = decodeText(bytes, name);
    checkDepth(text, name, depthLimit);
    try {
      this.#items = parseJsonLines(text)
        .flatMap(bundlesIn)
        .map((json) => new SignedItem(json));
    } catch (error) {
      if (firstConflictLine(text) !== undefined)
        throw new Problem(
          `${name} has git's conflict markers. Run "extmod policy merge" while the merge is under way, or sign again with "extmod sign --pins".`,
        );
      const fields = (error as { fields?: string[] }).fields?.join(", ");
      throw new Problem(
        `${name} is not a usable Sigstore bundle: ${messageOf(error)}${fields ? ` (${fields})` : ""}.`,
      );
    }
  }

  /** What each bundle attests. None of it is verified. */
  get statements(): (Statement | undefined)[] {
    return this.#items.map(({ statement }) => (statement instanceof Statement ? statement : undefined));
  }

  /** The statements from branches that were merged, each with the import map of them all. None of it is verified. */
  get joinedStatements(): Statement[] {
    return [...this.#join(this.statements.filter((statement) => statement !== undefined)).values()];
  }

  /** The statements that one of `signers` has signed. */
  statementsBy(signers: Signer[], { now, isRevoked }: Terms): Statement[] {
    return this.#items.flatMap((item) => {
      const counts = (signer: Signer): boolean => {
        const verdict = item.judge(undefined, signer, { now });
        return !isRejection(verdict) && !isRevoked?.(verdict.signature);
      };
      return item.statement instanceof Statement && signers.some(counts) ? [item.statement] : [];
    });
  }

  #join(statements: Statement[]): Map<string, Statement> {
    const key = String(statements.map(({ id }) => id));
    const joined = this.#joins.get(key) ?? joinStatements(statements);
    this.#joins.set(key, joined);
    return joined;
  }

  /** Terms under which a statement also holds for the import map that it makes together with others by `signers`. */
  #withJoins(terms: Terms, signers: Signer[]): Terms {
    const { policyCheck } = terms;
    if (!policyCheck || this.#items.length === 1) return terms;
    return {
      ...terms,
      policyCheck: (statement) => {
        const change = policyCheck(statement);
        const joined = change && this.#join(this.statementsBy(signers, terms)).get(statement.id);
        return joined ? policyCheck(joined) : change;
      },
    };
  }

  /** The signatures of enough different `signers` on the artifact, or why there are not that many. */
  findSigners(artifact: Artifact | undefined, signers: Signer[], terms: Terms): Signature[] | Rejection {
    const { threshold = 1 } = terms;
    let closest: Rejection = { code: "UNSIGNED", reason: "it holds no signature" };
    const tally = new Tally();
    for (const item of this.#items) {
      for (const signer of signers) {
        // Under a threshold, each signer must have signed all of the import map, or one could add a name alone.
        const verdict = item.judge(
          artifact,
          signer,
          this.#withJoins(terms, threshold === 1 ? signers : [signer]),
        );
        if (isRejection(verdict)) {
          if (CLOSENESS.indexOf(verdict.code) >= CLOSENESS.indexOf(closest.code)) closest = verdict;
        } else if (terms.isRevoked?.(verdict.signature)) continue;
        else if (threshold === 1) return [verdict.signature];
        else if (tally.add(verdict) >= threshold) return tally.signatures;
      }
    }
    const names = tally.signatures.map(({ signer }) => `"${signer}"`);
    return names.length === 0
      ? closest
      : { code: "UNSIGNED", reason: `only ${names.join(" and ")} signed it` };
  }
}

/** npm's and GitHub's APIs answer with a list of attestations. */
function bundlesIn(json: unknown): unknown[] {
  if (!isRecord(json) || !Array.isArray(json.attestations)) return [json];
  return json.attestations.map((attestation) => (isRecord(attestation) ? attestation.bundle : undefined));
}
