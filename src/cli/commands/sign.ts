import type { KeyObject } from "node:crypto";
import {
  existsSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { readUserFile } from "../../common/files/text-file.js";
import { writeAtomically } from "../../common/files/write.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { hrefOf, withoutQuery } from "../../common/url/address.js";
import { hasSecret } from "../../common/url/secrets.js";
import { folderUrl, type Policy } from "../../policy/policy.js";
import { remotePins } from "../../review/pin/entries.js";
import { Content, strongestHashes } from "../../verify/content.js";
import { readPem } from "../../verify/keys.js";
import {
  generateKeys,
  isEncrypted,
  parsePrivateKey,
  type Subject,
  signContent,
  signSubjects,
} from "../../verify/sign.js";
import { parseRemoteUrl } from "../context.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import { ask, canAsk } from "../prompt.js";

async function askPassphrase(question: string): Promise<string> {
  const passphrase = process.env.EXTMOD_KEY_PASSPHRASE || (canAsk() ? await ask(question, true) : undefined);
  if (!passphrase)
    throw new Problem("A passphrase is needed. Type it on a terminal, or set EXTMOD_KEY_PASSPHRASE.");
  return passphrase;
}

export const keygen: CommandSpec<{ passphrase?: boolean }> = {
  usage: "keygen <name>",
  summary: "Write a P-256 key pair to NAME.key and NAME.pub. It never overwrites.",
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
    const [privateFile, publicFile] = [`${name}.key`, `${name}.pub`];
    const taken = [privateFile, publicFile].find((file) => existsSync(file));
    if (taken) throw new Problem(`${taken} exists already, and is unchanged. Choose another name.`);
    const passphrase =
      flags.passphrase || process.env.EXTMOD_KEY_PASSPHRASE ? await askPassphrase("Passphrase: ") : undefined;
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
    print(`Wrote ${privateFile} and ${publicFile}. Keep ${privateFile} secret, and out of version control.`);
    return true;
  },
};

async function readPrivateKey(file: string): Promise<KeyObject> {
  const pem = readPem(file, "the private key");
  return parsePrivateKey(
    pem,
    file,
    isEncrypted(pem) ? await askPassphrase(`Passphrase for ${file}: `) : undefined,
  );
}

function subjectsOfPins(policy: Policy): Subject[] {
  return remotePins(policy).flatMap((url) => {
    const integrity = policy.resourceAt(url)?.entry.integrity;
    if (typeof integrity !== "string") return [];
    const { algorithm, digests } = strongestHashes(integrity);
    return digests.map((digest) => ({
      name: hasSecret(url) ? withoutQuery(url) : url,
      digest: { [algorithm]: Buffer.from(digest, "base64").toString("hex") },
    }));
  });
}

/** Every file that a server would publish. Hidden files, keys and bundles are none of that. */
function* filesBelow(folder: string, above: string[] = []): Generator<string> {
  const real = realpathSync(folder);
  for (const name of above.includes(real) ? [] : readdirSync(folder).sort()) {
    const file = path.join(folder, name);
    const stats =
      name.startsWith(".") || /\.(?:key|sigstore\.json)$/.test(name)
        ? undefined
        : statSync(file, { throwIfNoEntry: false });
    if (stats?.isDirectory()) yield* filesBelow(file, [...above, real]);
    else if (stats?.isFile()) yield file;
  }
}

function subjectsOfTree(folder: string, baseUrl: string, out: string): Subject[] {
  const base = withoutQuery(parseRemoteUrl(baseUrl)).replace(/\/?$/, "/");
  const root = path.resolve(folder);
  return [...filesBelow(root)]
    .filter((file) => file !== path.resolve(out))
    .map((file) => {
      const content = new Content(readFileSync(file));
      const relative = decodeURI(
        pathToFileURL(file).href.slice(folderUrl(root).length).replaceAll("%25", "%2525"),
      );
      return {
        name: hrefOf(`./${relative}`, base) as string,
        digest: { sha256: content.hex("sha256"), sha384: content.hex("sha384") },
      };
    });
}

function writeBundle(file: string, text: string): void {
  const existing = existsSync(file)
    ? readUserFile(file, "the bundle").toString("latin1").replaceAll("\0", "")
    : "";
  if (
    existing.trim() !== "" &&
    !existing.includes("vnd.dev.sigstore.bundle") &&
    !file.endsWith(".sigstore.json")
  ) {
    throw new Problem(`${file} is not a bundle, so it is not overwritten. Name another file with --out.`);
  }
  writeAtomically(file, text, { durable: true });
}

export const sign: CommandSpec<{ key?: string; pins?: boolean; baseUrl?: string; out?: string }> = {
  usage: "sign [file|folder...]",
  summary:
    "Sign files, a published folder, or everything that the policy pins. A bundle for a folder or the pins binds each URL to its digest.",
  flags: [
    ["--key <file>", "the private key"],
    ["--pins", "sign the policy's pins"],
    ["--base-url <url>", "where the folder is published"],
    ["--out <file>", "the bundle to write (default for a file: FILE.sigstore.json)"],
  ],
  examples: [
    "sign flags.mjs --key release.key",
    "sign dist --base-url https://cdn.example.com/ui/ --key release.key --out dist/ui.sigstore.json",
    "sign --pins --key me.key --out pins.sigstore.json",
  ],
  async action(context, files, { key, pins, baseUrl, out }) {
    context.optionalSetup();
    const hasFolder = files.some((file) => statSync(file, { throwIfNoEntry: false })?.isDirectory());
    if (key === undefined) throw usageProblem('Name the private key with --key. "extmod keygen" makes one.');
    if ((files.length === 0) === !pins) throw usageProblem("Name files or a folder to sign, or pass --pins.");
    if (hasFolder !== (baseUrl !== undefined) || (hasFolder && files.length > 1))
      throw usageProblem("--base-url goes with exactly one folder, and says where that is published.");
    if (out === undefined ? pins || hasFolder : files.length > 1)
      throw usageProblem("--out names the one bundle for the pins, a folder or a single file.");

    if (out !== undefined && (pins || baseUrl !== undefined)) {
      const subjects = pins
        ? subjectsOfPins(context.policy)
        : subjectsOfTree(files[0] as string, baseUrl as string, out);
      if (subjects.length === 0)
        throw new Problem(
          pins
            ? 'The policy pins no remote module yet. Run "extmod policy pin" first.'
            : `${files[0]} holds no file to sign.`,
        );
      writeBundle(out, signSubjects(subjects, await readPrivateKey(key)));
      print(`Signed ${count(subjects.length, pins ? "pin" : "file")} in ${out}`);
      return true;
    }
    const contents = files.map((file) => new Content(readUserFile(file, "the file to sign")));
    const privateKey = await readPrivateKey(key);
    for (const [index, content] of contents.entries()) {
      const bundle = out ?? `${files[index]}.sigstore.json`;
      writeBundle(bundle, signContent(content, privateKey));
      print(`Wrote ${bundle}`);
    }
    return true;
  },
};
