import type { KeyObject } from "node:crypto";
import type { Bundle } from "@sigstore/bundle";
import { type SignedEntity, type TrustMaterial, toSignedEntity, Verifier } from "@sigstore/verify";
import { messageOf } from "../common/messages/problem.js";
import type { SignerEntry } from "../policy/document.js";
import { identityMatches } from "./identity.js";
import { keyHint, readPublicKey } from "./keys.js";
import { publicTrustedRoot, readTrustedRoot } from "./trusted-root.js";

export interface Rejection {
  code: "UNSIGNED" | "SIGNATURE_INVALID" | "SIGNER_UNTRUSTED";
  reason: string;
}

const NO_AUTHORITIES = { certificateAuthorities: [], timestampAuthorities: [], tlogs: [], ctlogs: [] };

const untrusted = (reason: string): Rejection => ({ code: "SIGNER_UNTRUSTED", reason });
export const invalid = (reason: string): Rejection => ({ code: "SIGNATURE_INVALID", reason });

/** A key or an identity that is trusted to sign. */
export class Signer {
  readonly name: string;
  readonly #entry: SignerEntry;
  readonly #key: KeyObject | undefined;
  readonly #ownRoot: TrustMaterial | undefined;

  /** Throws a `Problem` when a file that the entry names is unusable. */
  constructor(name: string, entry: SignerEntry, resolvePath: (written: string) => string) {
    this.name = name;
    this.#entry = entry;
    this.#key = entry.publicKey === undefined ? undefined : readPublicKey(resolvePath(entry.publicKey));
    this.#ownRoot =
      entry.trustedRoot === undefined ? undefined : readTrustedRoot(resolvePath(entry.trustedRoot));
  }

  /** Undefined when this signer made the bundle's signature. `artifact` is needed for a message signature. */
  reject(bundle: Bundle, artifact?: Buffer): Rejection | undefined {
    try {
      const entity = toSignedEntity(bundle, artifact);
      return this.#key ? this.#rejectByKey(entity, this.#key) : this.#rejectByIdentity(entity);
    } catch (error) {
      // The library throws plain errors too. Any throw is a rejection.
      return invalid(messageOf(error));
    }
  }

  #rejectByKey(entity: SignedEntity, key: KeyObject): Rejection | undefined {
    if (entity.key.$case !== "public-key")
      return untrusted(`it is a keyless signature, and "${this.name}" is a key`);
    const { hint } = entity.key;
    if (!entity.signature.verifySignature(key)) {
      return hint === keyHint(key) || hint === ""
        ? invalid("the signature does not match the content")
        : untrusted(`it was made with a key other than that of "${this.name}"`);
    }
    // Evidence is optional for a key, but what is present must hold.
    const hasEvidence = entity.tlogEntries.length > 0 || entity.timestamps.length > 0;
    const material = {
      ...(hasEvidence ? this.#root() : NO_AUTHORITIES),
      publicKey: () => ({ publicKey: key, validFor: () => true }),
    };
    new Verifier(material, { tlogThreshold: 0, timestampThreshold: 0, ctlogThreshold: 0 }).verify(entity);
    const times = signingTimes(entity);
    const { start, end } = this.#entry.validFor ?? {};
    const outside = times.find((time) => (start && time < new Date(start)) || (end && time > new Date(end)));
    if (outside)
      return untrusted(`the key of "${this.name}" is not valid on ${outside.toISOString().slice(0, 10)}`);
    return rejectExpiredLogs(entity, material);
  }

  #rejectByIdentity(entity: SignedEntity): Rejection | undefined {
    if (entity.key.$case !== "certificate")
      return untrusted(`it was made with a key, and "${this.name}" is keyless`);
    // No policy is passed: the library would match the identity as an unanchored regular expression.
    const { identity } = new Verifier(this.#root()).verify(entity);
    const subject = identity?.subjectAlternativeName;
    const issuer = identity?.extensions?.issuer;
    const wanted = this.#entry;
    if (!issuer || !subject || issuer !== wanted.issuer || !identityMatches(wanted.identity ?? "", subject)) {
      return untrusted(
        `it was made by ${subject} (issuer ${issuer}), and "${this.name}" is ${wanted.identity} (issuer ${wanted.issuer})`,
      );
    }
    return rejectExpiredLogs(entity, this.#root());
  }

  #root(): TrustMaterial {
    return this.#ownRoot ?? publicTrustedRoot();
  }
}

/** The times that a verified entity proves. With no proof, only the present is safe to assume. */
function signingTimes({ timestamps }: SignedEntity): Date[] {
  const proven = timestamps.flatMap((stamp) => {
    if (stamp.$case === "timestamp-authority") return [stamp.timestamp.signingTime];
    return stamp.tlogEntry.inclusionPromise ? [new Date(Number(stamp.tlogEntry.integratedTime) * 1000)] : [];
  });
  return proven.length > 0 ? proven : [new Date()];
}

/** The library checks a log key's validity only for entries with a promise, which Rekor v2 never gives. */
function rejectExpiredLogs(entity: SignedEntity, { tlogs }: TrustMaterial): Rejection | undefined {
  const times = signingTimes(entity);
  const allValid = entity.tlogEntries.every(
    ({ inclusionPromise, logId }) =>
      inclusionPromise ||
      tlogs.some(
        ({ logID, validFor }) =>
          logID.equals(logId.keyId) && times.every((time) => validFor.start <= time && time <= validFor.end),
      ),
  );
  return allValid ? undefined : invalid("the transparency log's key was not valid at the time of signing");
}
