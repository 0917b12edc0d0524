import { readUserFile } from "../../common/files/text-file.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { looksRemote } from "../../common/url/address.js";
import { describeDenial } from "../../errors.js";
import { emptyDocument, type SignerEntry } from "../../policy/document.js";
import { trustsAnyone } from "../../policy/meaning.js";
import { Policy } from "../../policy/policy.js";
import { isFailure } from "../../protocol/needs.js";
import { provisionalSetup } from "../../review/survey/provisional.js";
import { type Setup, setupFor } from "../../settings/setup.js";
import { Content } from "../../verify/content.js";
import type { Artifact } from "../../verify/statement.js";
import { parseRemoteUrl } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { print, printJson } from "../output.js";

interface SignerFlags {
  key?: string;
  identity?: string;
  issuer?: string;
  trustedRoot?: string;
}

const sigstore = (): typeof import("../../verify/sigstore.js") => require("../../verify/sigstore.js");

const SIGNER_FLAGS: [string, string][] = [
  ["--key <file>", "a public key in PEM form"],
  ["--identity <subject>", "a keyless signer's exact identity; * matches a release tag"],
  ["--issuer <url>", "the issuer of that identity"],
  ["--trusted-root <file>", "a Sigstore trusted root, in place of the public one"],
];

function signerEntry({ key, identity, issuer, trustedRoot }: SignerFlags): SignerEntry {
  const isKey = Boolean(key) && identity === undefined && issuer === undefined;
  const isKeyless = key === undefined && Boolean(identity && issuer);
  if (!isKey && !isKeyless)
    throw usageProblem("Name the signer with either --key, or both --identity and --issuer.");
  if (isKeyless && trustsAnyone(identity ?? ""))
    throw usageProblem("That --identity would trust anyone. Name the workflow or the address.");
  if (isKeyless && !looksRemote(issuer ?? ""))
    throw usageProblem("--issuer must be a URL, such as https://token.actions.githubusercontent.com.");
  return { publicKey: key, issuer, identity, trustedRoot };
}

export const addSigner: CommandSpec<SignerFlags & { force?: boolean }> = {
  usage: "add-signer <name>",
  summary: "Trust a key or a keyless identity. Entries then name it with --signer.",
  flags: [...SIGNER_FLAGS, ["-f, --force", "replace a signer of that name"]],
  examples: [
    "policy add-signer release --key release.pub",
    "policy add-signer ci --issuer https://token.actions.githubusercontent.com --identity 'https://github.com/acme/ui/.github/workflows/release.yml@refs/tags/v*'",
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
    new (sigstore().Signer)(name, entry, (file) => file);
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

/** Naming a URL allows its origin, as for `policy pin`. */
async function download(setup: Setup, url: Address): Promise<Artifact> {
  const { Fetcher } = require("../../fetcher/fetcher.js") as typeof import("../../fetcher/fetcher.js");
  const fetcher = new Fetcher(provisionalSetup(setup, [url]));
  // It may be any kind of file, and is only hashed, so it has no business with the gate.
  const { outcomes, overflow } = await fetcher
    .fill({ needs: [{ url, kind: "module", force: true }], follow: "none" })
    .finally(() => fetcher.close());
  const outcome = outcomes.get(url) ?? { refusal: overflow as Refusal, transient: false };
  if (isFailure(outcome)) throw new Problem(describeDenial(outcome.refusal));
  return { content: new Content(outcome.body as Uint8Array), urls: [url, ...outcome.entry.hops] };
}

async function read(
  setup: Setup,
  name: string,
  role: string,
  limit?: ReturnType<Policy["limit"]>,
): Promise<Artifact> {
  return looksRemote(name)
    ? download(setup, parseRemoteUrl(name))
    : { content: new Content(readUserFile(name, role, limit)), urls: [] };
}

export const verify: CommandSpec<SignerFlags & { bundle?: string; json?: boolean }> = {
  usage: "verify <file|url>",
  summary: "Check one artifact against a Sigstore bundle. It needs no policy, and for files no network.",
  flags: [
    ["--bundle <file|url>", "the bundle (default: the artifact's name with .sigstore.json added)"],
    ...SIGNER_FLAGS,
    JSON_FLAG,
  ],
  shared: NETWORK_OPTIONS,
  examples: ["verify flags.mjs --bundle flags.mjs.sigstore.json --key release.pub"],
  async action(
    context,
    [target = ""],
    { bundle = target.replace(looksRemote(target) ? /(?=[?#])|$/ : /$/, ".sigstore.json"), json, ...flags },
  ) {
    const { BundleFile, Signer } = sigstore();
    const signer = new Signer(flags.key ?? flags.identity ?? "", signerEntry(flags), (file) => file);
    const setup =
      context.optionalSetup() ??
      setupFor({ document: emptyDocument(), folder: process.cwd() }, context.options);
    const policy = new Policy(setup.policy);
    const artifact = await read(setup, target, "the artifact");
    const { content } = await read(setup, bundle, "the bundle", policy.limit("bundleBytes"));
    const verdict = new BundleFile(content.bytes, redactUrl(bundle), policy.limit("jsonDepth")).findSigner(
      artifact,
      [signer],
    );
    const verified = "signer" in verdict;
    if (json) printJson({ verified, ...verdict });
    if (!verified)
      throw new Problem(
        `${verdict.code}: ${redactUrl(bundle)} does not verify ${redactUrl(target)}: ${verdict.reason}.`,
      );
    if (!json) print(`Verified: ${redactUrl(target)} is signed by ${signer.name}`);
    return true;
  },
};
