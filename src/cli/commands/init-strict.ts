// What `init --strict` adds to an empty policy.

import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { readUserFile } from "../../common/files/text-file.js";
import type { Log } from "../../common/messages/log.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { shellWord } from "../../common/messages/refusal.js";
import { shortPath, slashPathFrom } from "../../common/relative-paths.js";
import { emptyDocument, type PolicyDocument } from "../../core/policy/document.js";
import { readPublicKey } from "../../core/signatures/keys.js";
import { openPolicy } from "../../policy/open.js";
import { installMergeDriver } from "../../review/merge/install.js";
import { fillFolder } from "../../review/vendor/folder.js";
import { print } from "../output.js";
import { writeKeyPair } from "./keygen.js";
import { DEFAULT_FOLDER } from "./vendor.js";

export interface StrictFlags {
  signer?: string;
  key?: string;
}

/** Makes the key pair. It gives the policy's text, and what to do once that is written to `file`. */
export async function prepareStrict(
  file: string,
  { signer = "maintainer", key }: StrictFlags,
  inherited: PolicyDocument["signers"],
  log: Log,
): Promise<{ text: string; finish(): void }> {
  const folder = realpathSync.native(path.dirname(file));
  if (!/^\w[\w.-]*$/.test(signer) || Object.hasOwn(inherited ?? {}, signer))
    throw usageProblem(
      `"${signer}" cannot name the signer. Give --signer one word that the baseline's signers do not use.`,
    );
  const stem = shortPath(path.join(folder, signer));
  const publicFile = key ?? `${stem}.pub`;
  if (key === undefined && existsSync(publicFile))
    throw new Problem(
      `${publicFile} exists already, and is unchanged. To trust it, add --key ${shellWord(publicFile)}. For a new key, choose a name with --signer.`,
    );
  if (key === undefined) await writeKeyPair(stem, undefined, log);
  else readPublicKey(key, readUserFile);
  const { version, aliases, policy } = emptyDocument();
  const signers = { [signer]: { publicKey: slashPathFrom(folder, realpathSync.native(publicFile)) } };
  const document: PolicyDocument = {
    version,
    strict: true,
    aliases,
    signers,
    vendor: DEFAULT_FOLDER,
    policy,
  };
  return {
    text: `${JSON.stringify(document, null, 2)}\n`,
    finish() {
      const vendorDir = path.join(folder, DEFAULT_FOLDER);
      const written = openPolicy({ document, folder, file });
      if (!existsSync(vendorDir)) fillFolder(vendorDir, new Map(), written);
      try {
        const { isConfigured } = installMergeDriver(written);
        print(
          isConfigured
            ? "Git now merges the policy with extmod. In another clone, run: extmod policy merge --install"
            : "Once this is a git repository, have git merge the policy with extmod: extmod policy merge --install",
        );
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        log.warn(`Git is not set up to merge the policy. ${error.message}`);
      }
    },
  };
}
