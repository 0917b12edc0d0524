import { readUserFile } from "../../common/files/text-file.js";
import { count, nameSome } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { didYouMean } from "../../common/messages/suggest.js";
import {
  type BaselineDocument,
  type PolicyDocument,
  type PolicyEntry,
  SECTIONS,
} from "../../core/policy/document.js";
import { pemOf } from "../../core/signatures/keys.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import type { SignerFlags } from "./signer-flags.js";
import { SIGNER_FLAGS, signerEntry } from "./signer-flags.js";

const sigstore = (): typeof import("../../core/signatures/sigstore.js") =>
  require("../../core/signatures/sigstore.js");

export const addSigner: CommandSpec<SignerFlags & { force?: boolean; inline?: boolean }> = {
  usage: "add-signer <name>",
  summary: "Trust a key or a keyless identity. Entries then name it with --signer. -p may name a baseline.",
  flags: [
    ...SIGNER_FLAGS,
    ["--inline", "write the key's text in place of its path, as is always done in a baseline"],
    ["-f, --force", "replace a signer of that name"],
  ],
  examples: [
    "policy add-signer release --key release.pub",
    "policy add-signer ci --issuer https://token.actions.githubusercontent.com --identity 'https://github.com/acme/ui/.github/workflows/release.yml@refs/tags/v*' --repository https://github.com/acme/ui",
  ],
  action(context, [name = ""], flags) {
    const entry = signerEntry(flags);
    const inPolicy = (file: string | undefined): string | undefined => file && context.policyPath(file);
    // A key that cannot be read is refused now, not at the first import.
    new (sigstore().Signer)(name, entry, readUserFile);
    const { publicKey } = entry;
    const isInline = publicKey !== undefined && (flags.inline || context.baselineFile !== undefined);
    const written = {
      ...entry,
      publicKey: isInline
        ? `${pemOf(readUserFile(publicKey, "the public key"), publicKey)}\n`
        : inPolicy(publicKey),
      trustedRoot: inPolicy(entry.trustedRoot),
    };
    context.editEither((document) => {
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

/** Each place that lists signers, by the name that a message gives it. */
function signerListsOf({ baseline, policy }: PolicyDocument | BaselineDocument): [string, PolicyEntry][] {
  const entries = SECTIONS.flatMap((section) => Object.entries(policy?.[section] ?? {}));
  const lists: [string, PolicyEntry][] =
    typeof baseline === "object" ? [["baseline", baseline], ...entries] : entries;
  return lists.filter(([, { signers }]) => signers);
}

export const removeSigner: CommandSpec<{ replaceWith?: string; deny?: boolean }> = {
  usage: "remove-signer <name>",
  summary:
    "Stop trusting a signer, and take it out of every entry. It never leaves an entry without a demand for signatures. -p may name a baseline.",
  flags: [
    ["--replace-with <name>", "put this signer in its place in each entry"],
    ["--deny", "deny the entries that would be left with too few signers"],
  ],
  examples: ["policy remove-signer release-2025 --replace-with release-2026"],
  action(context, [name = ""], { replaceWith, deny }) {
    const lines: string[] = [];
    context.editEither((document) => {
      const { signers = {} } = document;
      const others = Object.keys(signers).filter((other) => other !== name);
      if (!Object.hasOwn(signers, name))
        throw new Problem(
          `There is no signer named "${name}".${didYouMean(name, others)} "extmod ls" lists them.`,
        );
      if (replaceWith !== undefined && !others.includes(replaceWith))
        throw new Problem(
          `There is no other signer named "${replaceWith}". Add it with "extmod policy add-signer".`,
        );
      delete signers[name];
      const naming = signerListsOf(document).filter(([, entry]) => entry.signers?.includes(name));
      for (const [, entry] of naming)
        entry.signers = [
          ...new Set(entry.signers?.flatMap((each) => (each === name ? (replaceWith ?? []) : each))),
        ];
      const short = naming.filter(([, { signers: left = [], threshold = 1 }]) => left.length < threshold);
      const isBaselineShort = short.some(([, entry]) => entry === document.baseline);
      if (short.length > 0 && (!deny || isBaselineShort)) {
        const keys = nameSome(
          short.map(([key]) => `"${redactUrl(key)}"`),
          5,
        );
        const orDeny = isBaselineShort ? "" : ", or pass --deny to deny what it signed";
        throw new Problem(
          `Without "${name}", ${keys} would have too few signers, so nothing is changed. Name another signer with --replace-with${orDeny}.`,
        );
      }
      for (const [, entry] of short)
        Object.assign(entry, { deny: true, signers: entry.signers?.length ? entry.signers : undefined });
      const verb = replaceWith === undefined ? "took it out of" : `put "${replaceWith}" in its place in`;
      lines.push(
        `Removed the signer "${name}"${naming.length > 0 ? `, and ${verb} ${count(naming.length, "entry", "entries")}` : ""}.`,
      );
      for (const [key] of short) lines.push(`Denied ${redactUrl(key)}, which has too few signers left.`);
    });
    print(...lines);
    return true;
  },
};
