import { existsSync } from "node:fs";
import type { Signature } from "../../audit/record.js";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { Refusal } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { looksRemote } from "../../common/url/address.js";
import { Content } from "../../core/content.js";
import { emptyDocument } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { isRejection } from "../../core/signatures/rejection.js";
import type { Artifact } from "../../core/signatures/statement.js";
import { describeDenial } from "../../errors.js";
import { openPolicy } from "../../policy/open.js";
import { isFailure } from "../../protocol/needs.js";
import { provisionalSetup } from "../../review/dry-run/provisional.js";
import type { Setup } from "../../settings/setup.js";
import { setupFor } from "../../settings/setup.js";
import { parseRemoteUrl } from "../context.js";
import { type CommandSpec, JSON_FLAG, NETWORK_OPTIONS } from "../define.js";
import { print, printJson, table } from "../output.js";
import type { SignerFlags } from "./signer-flags.js";
import { SIGNER_FLAGS, signerEntry } from "./signer-flags.js";

const DIGEST_LENGTHS: Record<string, number> = { sha256: 64, sha384: 96, sha512: 128 };

/** An artifact that is named as `sha256:HEX`, if it is. */
function byDigest(name: string): Artifact | undefined {
  const [, algorithm, hex] = /^(sha\d+):(.*)$/is.exec(name.toLowerCase()) ?? [];
  if (algorithm === undefined || hex === undefined || existsSync(name)) return undefined;
  if (hex.length !== DIGEST_LENGTHS[algorithm] || /[^\da-f]/.test(hex))
    throw usageProblem("A digest is sha256:, sha384: or sha512:, and then its 64, 96 or 128 hex digits.");
  return { content: { hex: (wanted) => (wanted === algorithm ? hex : undefined) }, urls: [] };
}

/** Naming a URL allows its origin, as for `policy pin`. */
async function download(setup: Setup, url: Address): Promise<Artifact & { content: Content }> {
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
): Promise<Artifact & { content: Content }> {
  return looksRemote(name)
    ? download(setup, parseRemoteUrl(name))
    : { content: new Content(readUserFile(name, role, limit)), urls: [] };
}

export const verify: CommandSpec<SignerFlags & { bundle?: string; json?: boolean }> = {
  usage: "verify <file|url|digest>",
  summary: "Check one artifact against a Sigstore bundle. It needs no policy, and for files no network.",
  flags: [
    ["--bundle <file|url>", "the bundle (default: the artifact's name with .sigstore.json added)"],
    ...SIGNER_FLAGS,
    JSON_FLAG,
  ],
  shared: NETWORK_OPTIONS.filter((name) => name !== "baseline"),
  examples: [
    "verify flags.mjs --bundle flags.mjs.sigstore.json --key release.pub",
    "verify sha256:HEX --bundle attestation.jsonl --issuer https://token.actions.githubusercontent.com --identity 'https://github.com/acme/*' --repository https://github.com/acme/ui",
  ],
  async action(context, [target = ""], { bundle: named, json, ...flags }) {
    const { BundleFile, Signer } =
      require("../../core/signatures/sigstore.js") as typeof import("../../core/signatures/sigstore.js");
    const signer = new Signer(flags.key ?? flags.identity ?? "", signerEntry(flags), readUserFile);
    const digest = byDigest(target);
    if (digest && named === undefined)
      throw usageProblem("A digest has no bundle beside it. Name one with --bundle.");
    const bundle = named ?? target.replace(looksRemote(target) ? /(?=[?#])|$/ : /$/, ".sigstore.json");
    const setup =
      context.optionalSetup() ??
      setupFor({ document: emptyDocument(), folder: process.cwd() }, context.options);
    const policy = openPolicy(setup.policy);
    const artifact = digest ?? (await read(setup, target, "the artifact"));
    const { content } = await read(setup, bundle, "the bundle", policy.limit("bundleBytes"));
    const verdict = new BundleFile(content.bytes, redactUrl(bundle), policy.limit("jsonDepth")).findSigners(
      artifact,
      [signer],
      { now: Date.now() },
    );
    if (isRejection(verdict)) {
      if (json) printJson({ verified: false, ...verdict });
      throw new Problem(
        `${verdict.code}: ${redactUrl(bundle)} does not verify ${redactUrl(target)}: ${verdict.reason}.`,
      );
    }
    const { signer: name, ...claims } = verdict[0] as Signature;
    const rows = Object.entries(claims).filter(([, value]) => value !== undefined);
    if (json) printJson({ verified: true, signer: name, ...claims });
    else
      print(`Verified: ${redactUrl(target)} is signed by ${claims.identity ?? name}`, ...table(rows, "  "));
    return true;
  },
};
