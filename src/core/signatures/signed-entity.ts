// A bundle as @sigstore/verify takes it, with what that library cannot read by itself.

import type { KeyObject } from "node:crypto";
import { hash } from "node:crypto";
import type { Bundle } from "@sigstore/bundle";
import { ASN1Obj, dsse } from "@sigstore/core";
import { type SignedEntity, toSignedEntity } from "@sigstore/verify";

const FRACTIONAL_TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)\.\d+Z$/;

// RFC 3161 drops a fraction's trailing zeros, and the library takes three digits or none. Like it, this keeps whole seconds.
const { toDate } = ASN1Obj.prototype;
ASN1Obj.prototype.toDate = function withAnyFraction(this: ASN1Obj): Date {
  const text = this.tag.isGeneralizedTime() ? this.value.toString("latin1") : "";
  return FRACTIONAL_TIME.test(text)
    ? new Date(text.replace(FRACTIONAL_TIME, "$1-$2-$3T$4:$5:$6Z"))
    : toDate.call(this);
};

/** A message signature's digest must have been compared with the artifact. Without `bytes`, it stands for that. */
export function entityOf(bundle: Bundle, bytes: Buffer | undefined): SignedEntity {
  const entity = toSignedEntity(bundle, bytes);
  const { content } = bundle;
  const { signature } = entity;
  const verifyWhole = signature.verifySignature.bind(signature);
  const signedDigest = (): Buffer =>
    content.$case === "messageSignature"
      ? content.messageSignature.messageDigest.digest
      : hash(
          "sha512",
          dsse.preAuthEncoding(content.dsseEnvelope.payloadType, content.dsseEnvelope.payload),
          "buffer",
        );
  signature.verifySignature = (key: KeyObject): boolean => {
    const isEd25519 = key.asymmetricKeyType === "ed25519";
    const hasContent = bytes !== undefined || content.$case === "dsseEnvelope";
    if (hasContent && verifyWhole(key)) return true;
    // cosign signs with Ed25519ph, since Rekor sees only a digest.
    if (hasContent && !isEd25519) return false;
    const { verifyDigest } = require("./digest-signatures.js") as typeof import("./digest-signatures.js");
    if (verifyDigest(signedDigest(), key, signature.signature)) return true;
    if (isEd25519 && !hasContent)
      throw new Error("a plain Ed25519 signature cannot be checked by digest, so name the file");
    return false;
  };
  return entity;
}
