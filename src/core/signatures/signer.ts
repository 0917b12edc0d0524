import type { KeyObject } from "node:crypto";
import type { Bundle } from "@sigstore/bundle";
import { type SignedEntity, type TrustMaterial, Verifier } from "@sigstore/verify";
import type { Signature } from "../../audit/record.js";
import { messageOf } from "../../common/messages/problem.js";
import type { SignerEntry } from "../policy/document.js";
import type { Claims } from "./certificate.js";
import { claimsOf, unmetDemand } from "./certificate.js";
import { keyFingerprint, keyHint, type ReadFile, readPublicKey } from "./keys.js";
import type { Rejection } from "./rejection.js";
import { invalid, untrusted } from "./rejection.js";
import { entityOf } from "./signed-entity.js";
import { parseTrustedRoots, publicTrustedRoot } from "./trusted-root.js";

/** A signature that passed. `maker` is the key or the identity itself, which two signers may share. */
export interface Verified {
  signature: Signature;
  maker: string;
  /** When a log or a timestamp proves it was made. */
  times: Date[];
}

const NO_AUTHORITIES = { certificateAuthorities: [], timestampAuthorities: [], tlogs: [], ctlogs: [] };

/** A key or an identity that is trusted to sign. */
export class Signer {
  readonly name: string;
  readonly entry: SignerEntry;
  readonly #key: KeyObject | undefined;
  readonly #ownRoots: TrustMaterial[] | undefined;
  #fingerprint: string | undefined;

  /** Throws a `Problem` when a file that the entry names is unusable. `key` is for an entry with no `publicKey`. */
  constructor(name: string, entry: SignerEntry, readFile: ReadFile, key?: KeyObject) {
    const { publicKey, trustedRoot } = entry;
    this.name = name;
    this.entry = entry;
    this.#key = publicKey === undefined ? key : readPublicKey(publicKey, readFile);
    this.#ownRoots =
      trustedRoot === undefined
        ? undefined
        : parseTrustedRoots(readFile(trustedRoot, "the trusted root"), trustedRoot);
  }

  /** Undefined for a keyless signer. */
  get fingerprint(): string | undefined {
    this.#fingerprint ??= this.#key && keyFingerprint(this.#key);
    return this.#fingerprint;
  }

  /** Whether this signer made the bundle's signature. `artifact` is for a message signature. */
  judge(bundle: Bundle, now: number, artifact?: Buffer): Verified | Rejection {
    try {
      const entity = entityOf(bundle, artifact);
      return this.#key ? this.#judgeByKey(entity, this.#key, now) : this.#judgeByIdentity(entity, now);
    } catch (error) {
      // The library throws plain errors too. Any throw is a rejection.
      return invalid(messageOf(error));
    }
  }

  /** Holds a signature to the key's `validFor`. The answer changes with the time, so it must not be cached. */
  judgeValidity(verified: Verified, now: number): Verified | Rejection {
    if (!this.entry.validFor) return verified;
    const { start, end } = this.entry.validFor;
    const outside = orNow(verified.times, now).find(
      (time) => (start && time < new Date(start)) || (end && time > new Date(end)),
    );
    return outside
      ? untrusted(`the key of "${this.name}" is not valid on ${outside.toISOString().slice(0, 10)}`)
      : verified;
  }

  #judgeByKey(entity: SignedEntity, key: KeyObject, now: number): Verified | Rejection {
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
    const publicKey: TrustMaterial["publicKey"] = () => ({ publicKey: key, validFor: () => true });
    const roots = (hasEvidence ? this.#roots() : [NO_AUTHORITIES]).map((root) => ({ ...root, publicKey }));
    verifyUnderOneOf(roots, entity, now, () => ({
      tlogThreshold: 0,
      timestampThreshold: 0,
      ctlogThreshold: 0,
    }));
    const maker = this.fingerprint as string;
    return { signature: { signer: this.name, key: maker }, maker, times: provenTimes(entity) };
  }

  #judgeByIdentity(entity: SignedEntity, now: number): Verified | Rejection {
    if (entity.key.$case !== "certificate")
      return untrusted(`it was made with a key, and "${this.name}" is keyless`);
    // An instance with no logs, such as GitHub's for private repositories, proves the time with a timestamp alone.
    verifyUnderOneOf(this.#roots(), entity, now, ({ tlogs, ctlogs }) => ({
      tlogThreshold: Math.min(1, tlogs.length),
      ctlogThreshold: Math.min(1, ctlogs.length),
    }));
    // The library gets no policy: it would match the identity as an unanchored regular expression.
    const claims = claimsOf(entity.key.certificate);
    const unmet = unmetDemand(this.name, this.entry, claims);
    if (unmet) return untrusted(unmet);
    return {
      signature: { signer: this.name, ...claims },
      maker: makerOf(claims),
      times: provenTimes(entity),
    };
  }

  #roots(): TrustMaterial[] {
    return this.#ownRoots ?? [publicTrustedRoot()];
  }
}

/** One workflow is one signer, at whichever ref and for whichever repository it runs. */
function makerOf({ issuer, identity = "" }: Claims): string {
  return JSON.stringify([issuer, identity.replace(/^(https?:[^@]*)@.*/s, "$1")]);
}

/** Each root is taken whole, so that one with no logs excuses nothing under another. Throws unless one passes. */
function verifyUnderOneOf(
  roots: TrustMaterial[],
  entity: SignedEntity,
  now: number,
  demandsOf: (root: TrustMaterial) => ConstructorParameters<typeof Verifier>[1],
): void {
  const causes = new Set<string>();
  for (const root of roots) {
    try {
      new Verifier(root, demandsOf(root)).verify(entity);
      if (hasValidLogs(entity, root, now)) return;
      causes.add("the transparency log's key was not valid at the time of signing");
    } catch (error) {
      causes.add(messageOf(error));
    }
  }
  const isUnknown = (keyId: Buffer): boolean =>
    !roots.some(({ tlogs }) => tlogs.some(({ logID }) => logID.equals(keyId)));
  if (entity.tlogEntries.some(({ logId }) => isUnknown(logId.keyId)))
    causes.add('the trusted root does not know its log, and "extmod policy refresh-root" fetches the newest');
  throw new Error([...causes].join("; "));
}

/** The times of signing that a verified entity proves. */
function provenTimes({ timestamps }: SignedEntity): Date[] {
  return timestamps.flatMap((stamp) => {
    if (stamp.$case === "timestamp-authority") return [stamp.timestamp.signingTime];
    return stamp.tlogEntry.inclusionPromise ? [new Date(Number(stamp.tlogEntry.integratedTime) * 1000)] : [];
  });
}

/** With no proof of when something was signed, only the present is safe to assume. */
function orNow(times: Date[], now: number): Date[] {
  return times.length > 0 ? times : [new Date(now)];
}

/** The library checks a log key's validity only for entries with a promise, which Rekor v2 never gives. */
function hasValidLogs(entity: SignedEntity, { tlogs }: TrustMaterial, now: number): boolean {
  const times = orNow(provenTimes(entity), now);
  return entity.tlogEntries.every(
    ({ inclusionPromise, logId }) =>
      inclusionPromise ||
      tlogs.some(
        ({ logID, validFor }) =>
          logID.equals(logId.keyId) && times.every((time) => validFor.start <= time && time <= validFor.end),
      ),
  );
}
