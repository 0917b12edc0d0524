import type { KeyObject } from "node:crypto";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { pemOf } from "../../core/signatures/keys.js";
import type { KeylessOptions } from "../../signing/keyless.js";
import type { SigningMethod } from "../../signing/sign.js";
import { isEncrypted, keyMethod, parsePrivateKey } from "../../signing/sign.js";
import { ask, canAsk } from "../prompt.js";

export interface SigningFlags extends KeylessOptions {
  key?: string;
  keyless?: boolean;
}

export const SIGNING_FLAGS: [string, string][] = [
  ["--key <file>", "the private key"],
  ["--keyless", "sign as this CI job, with its OIDC token, in Sigstore's public log"],
  ["--fulcio-url <url>", "another certificate authority for --keyless"],
  ["--rekor-url <url>", "another log for --keyless"],
  ["--signing-config <file>", "Sigstore's signing_config.json, in place of those two"],
];

export async function askPassphrase(question: string): Promise<string> {
  const passphrase = process.env.EXTMOD_KEY_PASSPHRASE || (canAsk() ? await ask(question, true) : undefined);
  if (!passphrase)
    throw new Problem("A passphrase is needed. Type it on a terminal, or set EXTMOD_KEY_PASSPHRASE.");
  return passphrase;
}

async function readPrivateKey(file: string): Promise<KeyObject> {
  const pem = pemOf(readUserFile(file, "the private key"), file);
  return parsePrivateKey(
    pem,
    file,
    isEncrypted(pem) ? await askPassphrase(`Passphrase for ${file}: `) : undefined,
  );
}

/** Throws unless the flags name one way to sign. What it gives opens that, and may ask for a passphrase. */
export function signingMethodOf(flags: SigningFlags): () => Promise<SigningMethod> {
  const { key, keyless, fulcioUrl, rekorUrl, signingConfig } = flags;
  if ((key === undefined) === !keyless)
    throw usageProblem(
      'Name the private key with --key, or pass --keyless in CI. "extmod keygen" makes a key.',
    );
  if (!keyless && (fulcioUrl ?? rekorUrl ?? signingConfig) !== undefined)
    throw usageProblem("--fulcio-url, --rekor-url and --signing-config go with --keyless.");
  if (signingConfig !== undefined && (fulcioUrl ?? rekorUrl) !== undefined)
    throw usageProblem("--signing-config names the services itself. Drop --fulcio-url and --rekor-url.");
  if (key !== undefined) return async () => keyMethod(await readPrivateKey(key), key);
  return () =>
    (require("../../signing/keyless.js") as typeof import("../../signing/keyless.js")).keylessMethod(flags);
}
