// What `sign --pins` signs.

import { count, nameSome } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { hasSecret } from "../../common/url/secrets.js";
import { hexOf, strongestHashes } from "../../core/content.js";
import type { Policy } from "../../core/policy/policy.js";
import { prelinkedSubject } from "../../core/prelinked/format.js";
import { MODULES_PREDICATE } from "../../core/signatures/statement.js";
import { unsignedPins } from "../../review/dependencies/pin-signatures.js";
import { pinsPredicate } from "../../review/merge/history.js";
import { listedImportsOf, pinnedRouteOf, remotePins, topPins } from "../../review/pin/entries.js";
import { deriveAgain } from "../../review/prelink/derive.js";
import { type Subject, statementOf } from "../../signing/sign.js";
import type { Context } from "../context.js";

function subjectsOfPins(policy: Policy, urls: Set<string>): Subject[] {
  return [...urls].flatMap((url) => {
    const integrity = policy.resourceAt(url)?.entry.integrity;
    if (typeof integrity !== "string") return [];
    const { algorithm, digests } = strongestHashes(integrity);
    return digests.map((digest) => ({
      name: hasSecret(url) ? withoutQuery(url) : url,
      digest: { [algorithm]: Buffer.from(digest, "base64").toString("hex") },
    }));
  });
}

/** No one can review a prelinked graph's hash, so only one that the pins link to is signed. */
async function subjectsOfPrelinked({ setup, policy }: Context, urls: Set<string>): Promise<Subject[]> {
  return (await deriveAgain(setup, policy))
    .filter(([{ url }]) => urls.has(lookupKey(url)))
    .map(([{ url, digest }, derived]) => {
      if ("prelinked" in derived && derived.prelinked.digest === digest)
        return { name: prelinkedSubject(url), digest: { sha384: hexOf(digest) } };
      const why =
        "refusal" in derived
          ? `cannot be checked. ${derived.refusal.reason}`
          : "does not match its pinned modules.";
      throw new Problem(
        `Nothing was signed, because the prelinked graph of ${redactUrl(url)} ${why}\n  To fix it: extmod policy prelink ${shellWord(url)}`,
      );
    });
}

/** The statement for `bundle`, over `only` or over all the pins, and what it lists in words, such as "2 pins". */
export async function pinStatementOf(
  context: Context,
  bundle: string,
  only?: string[],
): Promise<{ statement: Buffer; listed: string }> {
  const { policy } = context;
  const routes = only?.flatMap((url) => pinnedRouteOf(policy, url) ?? []).map(({ url }) => lookupKey(url));
  const urls = new Set(routes ?? remotePins(policy));
  const pins = subjectsOfPins(policy, urls);
  if (pins.length === 0)
    throw new Problem('The policy pins no remote module yet. Run "extmod policy pin" first.');
  const graphs = await subjectsOfPrelinked(context, urls);
  return {
    statement: statementOf([...pins, ...graphs], MODULES_PREDICATE, pinsPredicate(policy, bundle)),
    listed:
      count(pins.length, "pin") +
      (graphs.length > 0 ? ` and ${count(graphs.length, "prelinked graph")}` : ""),
  };
}

/** The lines that name what a new signature approves, and the one in the bundle does not. */
export async function newlyApproved({ setup, policy }: Context): Promise<string[]> {
  const unsigned = [...(await unsignedPins(setup, policy)).keys()];
  if (unsigned.length === 0) return [];
  const tops = topPins(unsigned, (url) => listedImportsOf(policy, url));
  return [
    `${count(unsigned.length, "pin")} had no valid signature until now: ${nameSome(tops.map(redactUrl), 10)}${tops.length < unsigned.length ? ", and what those import" : ""}`,
  ];
}
