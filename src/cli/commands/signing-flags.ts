import type { KeyObject } from "node:crypto";
import { existsSync } from "node:fs";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { isPemText } from "../../core/policy/document.js";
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
  ["--key <file>", "the private key; EXTMOD_KEY gives its path or its text too"],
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

const KEY_VARIABLE = "EXTMOD_KEY";

/** The key that a flag or the variable names. A key that the variable holds itself is called by the variable's name. */
export function namedKey({ key, keyless }: SigningFlags): { file: string; text?: string } | undefined {
  const value = keyless ? undefined : process.env[KEY_VARIABLE]?.trim();
  if (key !== undefined || !value) return key === undefined ? undefined : { file: key };
  // Some CI systems write a line break as \n.
  if (isPemText(value)) return { file: KEY_VARIABLE, text: value.replaceAll("\\n", "\n") };
  // It may be a damaged key, so the error does not quote it.
  if (!existsSync(value))
    throw new Problem(
      `${KEY_VARIABLE} is neither the path of a file nor a private key in PEM form. Correct it, or unset it.`,
    );
  return { file: value };
}

async function readPrivateKey({ file, text }: { file: string; text?: string }): Promise<KeyObject> {
  const pem = pemOf(text === undefined ? readUserFile(file, "the private key") : Buffer.from(text), file);
  return parsePrivateKey(
    pem,
    file,
    isEncrypted(pem) ? await askPassphrase(`Passphrase for ${file}: `) : undefined,
  );
}

/** Throws unless the flags name one way to sign. What it gives opens that, and may ask for a passphrase. */
export function signingMethodOf(flags: SigningFlags): () => Promise<SigningMethod> {
  const { keyless, fulcioUrl, rekorUrl, signingConfig } = flags;
  const key = namedKey(flags);
  if ((key === undefined) === !keyless)
    throw usageProblem(
      'Name the private key with --key or EXTMOD_KEY, or pass --keyless in CI. "extmod keygen" makes a key.',
    );
  if (!keyless && (fulcioUrl ?? rekorUrl ?? signingConfig) !== undefined)
    throw usageProblem("--fulcio-url, --rekor-url and --signing-config go with --keyless.");
  if (signingConfig !== undefined && (fulcioUrl ?? rekorUrl) !== undefined)
    throw usageProblem("--signing-config names the services itself. Drop --fulcio-url and --rekor-url.");
  if (key !== undefined) return async () => keyMethod(await readPrivateKey(key), key.file);
  return () =>
    (require("../../signing/keyless.js") as typeof import("../../signing/keyless.js")).keylessMethod(flags);
}
