import type { Bundle } from "@sigstore/bundle";
import { X509Certificate } from "@sigstore/core";
import { SigningConfig } from "@sigstore/protobuf-specs";
import {
  bundleBuilderFromSigningConfig,
  CIContextProvider,
  DEFAULT_FULCIO_URL,
  DEFAULT_REKOR_URL,
} from "@sigstore/sign";
import { readUserFile } from "../common/files/text-file.js";
import { messageOf, Problem } from "../common/messages/problem.js";
import { redactText } from "../common/messages/redact.js";
import { decodeText } from "../common/text.js";
import { isLoopback } from "../common/url/address.js";
import { claimsOf } from "../core/signatures/certificate.js";
import { IN_TOTO_PAYLOAD } from "../core/signatures/statement.js";
import type { SigningMethod } from "./sign.js";
import { serialise } from "./sign.js";

export interface KeylessOptions {
  signingConfig?: string;
  fulcioUrl?: string;
  rekorUrl?: string;
  trustedRoot?: string;
}

const FETCH_OPTIONS = { timeout: 20_000, retry: { retries: 2 } };

function configOf({
  signingConfig: file,
  fulcioUrl = DEFAULT_FULCIO_URL,
  rekorUrl = DEFAULT_REKOR_URL,
}: KeylessOptions): SigningConfig {
  if (file === undefined)
    return SigningConfig.fromJSON({
      caUrls: [{ url: fulcioUrl, majorApiVersion: 1 }],
      rekorTlogUrls: [{ url: rekorUrl, majorApiVersion: 1 }],
      rekorTlogConfig: { selector: "ANY" },
    });
  const { text } = decodeText(readUserFile(file, "the signing config"), file);
  try {
    const config = SigningConfig.fromJSON(JSON.parse(text));
    if (config.caUrls.length === 0) throw new Error('it has no "caUrls"');
    return config;
  } catch (error) {
    throw new Problem(
      `${file} is not a Sigstore signing config: ${messageOf(error)}. Get it from your Sigstore instance again.`,
    );
  }
}

/** Signs with a short-lived certificate for this CI job's OIDC token. Throws a `Problem` where there is none. */
export async function keylessMethod(options: KeylessOptions): Promise<SigningMethod> {
  const config = configOf(options);
  const exposed = config.caUrls.find(
    ({ url }) => !url.startsWith("https:") && !isLoopback(URL.parse(url) ?? new URL("about:blank")),
  );
  if (exposed) throw new Problem(`${exposed.url} would be sent the OIDC token, so it must be an https URL.`);
  const identityProvider = new CIContextProvider("sigstore");
  if (!(await identityProvider.getToken().catch(() => undefined)))
    throw new Problem(
      '--keyless found no OIDC token. In GitHub Actions, give the job "permissions: id-token: write". Elsewhere, set SIGSTORE_ID_TOKEN.',
    );
  const create = async (signingConfig: SigningConfig, data: Buffer, type?: string): Promise<Bundle> => {
    const common = { signingConfig, identityProvider, fetchOptions: FETCH_OPTIONS };
    try {
      const builder = type
        ? bundleBuilderFromSigningConfig({ ...common, bundleType: "dsseEnvelope" })
        : bundleBuilderFromSigningConfig({ ...common, bundleType: "messageSignature" });
      return await builder.create({ data, type });
    } catch (error) {
      throw new Problem(
        redactText(
          `Keyless signing failed: ${messageOf(error)}. Check that Sigstore can be reached and takes this token, and try again.`,
        ),
      );
    }
  };
  return {
    signContent: async ({ bytes }) => serialise(await create(config, bytes)),
    signStatement: async (statement) => serialise(await create(config, statement, IN_TOTO_PAYLOAD)),
    async asSigner() {
      // Only the certificate authority knows what it makes of a token. This signs nothing, and goes in no log.
      const unlogged = { ...config, rekorTlogConfig: undefined, tsaConfig: undefined };
      const { content } = (await create(unlogged, Buffer.alloc(0), "text/plain")).verificationMaterial;
      if (content.$case !== "certificate") throw new Error("Sigstore gave no certificate.");
      const {
        issuer,
        identity = "",
        repository,
      } = claimsOf(X509Certificate.parse(Buffer.from(content.certificate.rawBytes)));
      const { Signer } =
        require("../core/signatures/sigstore.js") as typeof import("../core/signatures/sigstore.js");
      return new Signer(
        identity,
        { issuer, identity, repository, trustedRoot: options.trustedRoot },
        readUserFile,
      );
    },
  };
}
