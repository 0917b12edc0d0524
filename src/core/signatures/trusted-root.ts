import { TrustedRoot } from "@sigstore/protobuf-specs";
import { type TrustMaterial, toTrustMaterial } from "@sigstore/verify";
import { parseJsonLines } from "../../common/json/lines.js";
import { messageOf, Problem } from "../../common/messages/problem.js";
import { decodeText } from "../../common/text.js";

const MEDIA_TYPE = /^application\/vnd\.dev\.sigstore\.trustedroot(?:\+json;version=0\.1|\.v0\.[12]\+json)$/;

let publicRoot: TrustMaterial | undefined;

/** Sigstore's public instance, as it stood when this release was built. */
export function publicTrustedRoot(): TrustMaterial {
  publicRoot ??= toMaterial(
    JSON.parse((require("generated:public-trusted-root") as { default: string }).default),
  );
  return publicRoot;
}

/** One root, or one a line, as `gh attestation trusted-root` writes. */
export function parseTrustedRoots(bytes: Uint8Array, name: string): TrustMaterial[] {
  const { text } = decodeText(bytes, name);
  try {
    return parseJsonLines(text).map(toMaterial);
  } catch (error) {
    throw new Problem(
      `${name} is not a usable Sigstore trusted root: ${messageOf(error)}. Get trusted_root.json from your Sigstore instance again.`,
    );
  }
}

function toMaterial(json: unknown): TrustMaterial {
  const root = TrustedRoot.fromJSON(json);
  if (!MEDIA_TYPE.test(root.mediaType)) throw new Error(`its mediaType is "${root.mediaType}"`);
  const periods = [
    ...[...root.tlogs, ...root.ctlogs].map((log) => log.publicKey?.validFor),
    ...[...root.certificateAuthorities, ...root.timestampAuthorities].map((authority) => authority.validFor),
  ];
  // The library would read a missing start as "since for ever".
  if (periods.some((period) => !period?.start))
    throw new Error("a log or an authority has no validFor.start");
  return toTrustMaterial(root);
}
