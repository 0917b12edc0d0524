import { existsSync } from "node:fs";
import { readUserFile } from "../../common/files/text-file.js";
import { usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { looksRemote, withoutQuery } from "../../common/url/address.js";
import type { RevocationKind } from "../../core/policy/document.js";
import { keyFingerprint, readPublicKey } from "../../core/signatures/keys.js";
import { revocationFlaw } from "../../policy/baseline-rules.js";
import { parseRemoteUrl } from "../context.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";

const HEX_DIGITS: Record<string, number> = { sha256: 64, sha384: 96, sha512: 128 };
const NOUNS: Record<RevocationKind, string> = {
  integrity: "the content with the hash",
  url: "all that lies at or below",
  key: "the key with the fingerprint",
  identity: "the identity",
};

function parseTarget(target: string): [RevocationKind, string] {
  if (looksRemote(target)) return ["url", withoutQuery(parseRemoteUrl(target))];
  const [, name, hex = ""] = /^(sha\d+):(.*)$/is.exec(target) ?? [];
  if (name) {
    const algorithm = name.toLowerCase();
    if (!/^[\da-f]+$/i.test(hex) || hex.length !== HEX_DIGITS[algorithm])
      throw usageProblem(
        `"${target}" is not a whole hash. Write sha256: and 64 hex digits, as sha256sum prints them.`,
      );
    return ["integrity", `${algorithm}-${Buffer.from(hex, "hex").toString("base64")}`];
  }
  if (existsSync(target) || target.endsWith(".pub"))
    return ["key", keyFingerprint(readPublicKey(target, readUserFile))];
  if (/^(?:sha\d+|md5)-/i.test(target)) return ["integrity", target];
  throw usageProblem(
    `"${redactUrl(target)}" is not a URL, an SRI string, sha256:HEX or a .pub file. For a keyless signer, add --identity.`,
  );
}

export const revoke: CommandSpec<{ reason?: string; identity?: boolean }> = {
  usage: "revoke <target>",
  summary:
    "Refuse a URL, a hash or a key from now on, whatever pins or stores it. The target is a URL, an SRI string, sha256:HEX or a .pub file. -p may name a baseline.",
  flags: [
    ["--reason <text>", "why, for errors and the audit log"],
    ["--identity", "the target is the identity of a keyless signer"],
  ],
  examples: [
    "policy revoke https://cdn.example.com/ui/2.1/ --reason INC-204 -p baseline.json",
    "policy revoke release.pub",
    "policy revoke --identity https://github.com/acme/ui/.github/workflows/release.yml",
  ],
  action(context, [word = ""], { reason, identity }) {
    const target = word.trim();
    const [kind, value] = identity ? (["identity", target] as const) : parseTarget(target);
    const flaw = revocationFlaw(kind, value);
    if (flaw) throw usageProblem(flaw);
    if (kind === "url" && value.includes("/.github/workflows/"))
      throw usageProblem("That looks like the identity of a keyless signer. Add --identity.");
    let isNew = false;
    const file = context.editEither((document) => {
      isNew = !document.revoked?.some((item) => item[kind] === value);
      if (isNew) document.revoked = [...(document.revoked ?? []), { [kind]: value, reason }];
    });
    const what = `${NOUNS[kind]} ${value}`;
    print(isNew ? `Revoked ${what} in ${file}.` : `${file} revokes ${what} already, and is unchanged.`);
    if (isNew && context.baselineFile)
      print(
        "If services follow this baseline at a URL, publish it again: extmod publish FOLDER --key KEY --out SITE",
      );
    return true;
  },
};
