import { existsSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import type { Log } from "../../common/messages/log.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { excludeKey } from "../../publish/private-key.js";
import { generateKeys } from "../../signing/sign.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import { askPassphrase } from "./signing-flags.js";

/** Writes `NAME.key` and `NAME.pub`. */
export async function writeKeyPair(
  name: string,
  asksPassphrase: boolean | undefined,
  log: Log,
): Promise<void> {
  const [privateFile, publicFile] = [`${name}.key`, `${name}.pub`];
  const taken = [privateFile, publicFile].find((file) => existsSync(file));
  if (taken) throw new Problem(`${taken} exists already, and is unchanged. Choose another name.`);
  const passphrase =
    asksPassphrase || process.env.EXTMOD_KEY_PASSPHRASE ? await askPassphrase("Passphrase: ") : undefined;
  if (passphrase && passphrase !== (await askPassphrase("Again: ")))
    throw new Problem("The two passphrases differ, so no key was written.");
  const { privateKey, publicKey } = generateKeys(passphrase);
  writeFileSync(privateFile, privateKey, { flag: "wx", mode: 0o600 });
  try {
    writeFileSync(publicFile, publicKey, { flag: "wx" });
  } catch (error) {
    rmSync(privateFile);
    throw error;
  }
  const { changed, risks } = excludeKey(privateFile);
  print(`Wrote ${privateFile} and ${publicFile}. Keep ${privateFile} secret, and out of version control.`);
  if (changed.length > 0) print(`Excluded ${privateFile} in ${changed.join(" and ")}.`);
  for (const risk of risks) log.warn(risk);
}

export const keygen: CommandSpec<{ passphrase?: boolean }> = {
  usage: "keygen <name>",
  summary:
    "Write a P-256 key pair to NAME.key and NAME.pub, and have git and npm leave NAME.key out. It never overwrites.",
  flags: [
    [
      "--passphrase",
      "ask for a passphrase that encrypts the private key; EXTMOD_KEY_PASSPHRASE gives one too",
    ],
  ],
  examples: ["keygen release --passphrase"],
  async action(context, [name = ""], flags) {
    context.optionalSetup();
    if (path.basename(`${name.trim()}.key`) === ".key")
      throw usageProblem('Give the key a name, as in "extmod keygen release".');
    await writeKeyPair(name, flags.passphrase, context.log);
    return true;
  },
};
