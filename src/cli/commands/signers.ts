import { readUserFile } from "../../common/files/text-file.js";
import { Problem } from "../../common/messages/problem.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import type { SignerFlags } from "./signer-flags.js";
import { SIGNER_FLAGS, signerEntry } from "./signer-flags.js";

const sigstore = (): typeof import("../../core/signatures/sigstore.js") =>
  require("../../core/signatures/sigstore.js");

export const addSigner: CommandSpec<SignerFlags & { force?: boolean }> = {
  usage: "add-signer <name>",
  summary: "Trust a key or a keyless identity. Entries then name it with --signer.",
  flags: [...SIGNER_FLAGS, ["-f, --force", "replace a signer of that name"]],
  examples: [
    "policy add-signer release --key release.pub",
    "policy add-signer ci --issuer https://token.actions.githubusercontent.com --identity 'https://github.com/acme/ui/.github/workflows/release.yml@refs/tags/v*' --repository https://github.com/acme/ui",
  ],
  action(context, [name = ""], flags) {
    const entry = signerEntry(flags);
    const inPolicy = (file: string | undefined): string | undefined => file && context.policyPath(file);
    const written = {
      ...entry,
      publicKey: inPolicy(entry.publicKey),
      trustedRoot: inPolicy(entry.trustedRoot),
    };
    // A key that cannot be read is refused now, not at the first import.
    new (sigstore().Signer)(name, entry, readUserFile);
    context.edit((document) => {
      if (Object.hasOwn(document.signers ?? {}, name) && !flags.force)
        throw new Problem(
          `The policy has a signer "${name}" already, and is unchanged. Pass -f to replace it.`,
        );
      document.signers = { ...document.signers, [name]: written };
    });
    print(`Added the signer "${name}".`);
    return true;
  },
};
