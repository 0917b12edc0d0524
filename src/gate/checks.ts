import type { Refusal } from "../common/messages/refusal.js";
import { refuse, shellWord } from "../common/messages/refusal.js";
import { addressOf } from "../common/url/address.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import { addHop, isPinned, lastOf, requirePins } from "../policy/route.js";
import { decidingKey } from "../policy/rule.js";
import { blameAgent, differsForDeno } from "../policy/user-agent.js";
import { textForDeno } from "../source/format.js";
import { Content } from "../verify/content.js";
import { pinMismatch } from "../verify/pins.js";
import type { Attempt } from "./attempt.js";
import { identify } from "./identity.js";
import type { Copy, Module } from "./module.js";
import type { Signatures } from "./signatures.js";
import type { Tools } from "./tools.js";

/** What bytes must pass, wherever they came from. Throws a refusal, or a need for a signature bundle. */
export type Verify = (route: Hop[], copy: Copy, attempt: Attempt) => Module;

export function verifier({ policy, lock }: Tools, signatures: Signatures): Verify {
  return (route, copy, attempt) => {
    const hops = copy.entry.hops.length === 0 ? route : judgeRedirects(policy, route, copy);
    requirePins(policy, hops);
    const mismatch = pinMismatch(hops, copy.content);
    if (mismatch) throw withCause(policy, mismatch, hops, copy);
    if (!copy.listing) refuseUnlisted(hops);
    const signedBy = copy.listing?.signedBy ?? signatures.check(hops, copy.content, attempt);
    const replacesLock = lock?.check(hops, copy);
    const { home, url, content, program, importer, open } = identify(
      policy,
      hops,
      copy,
      signedBy !== undefined,
    );
    return {
      home,
      url,
      content,
      program,
      importer,
      open,
      release: copy.listing && program.mayImportLater ? copy.listing.contentId : undefined,
      copy,
      hops,
      settled: !copy.listing && isPinned(route),
      signedBy,
      replacesLock,
    };
  };
}

/** A redirect into or out of a scope with releases would go around its head. */
function refuseUnlisted(hops: Hop[]): void {
  const hop = hops.find(({ rule }) => rule.releases);
  if (!hop) return;
  const reason = `Only what a release lists may load at ${hop.url}, and a redirect leads ${hop === hops[0] ? "away from" : "to"} it.`;
  const details = { rule: decidingKey(hop.rule, "releases") };
  throw refuse(
    "NOT_ALLOWED",
    hop.url,
    reason,
    `Import the URL that is meant itself, such as ${lastOf(hops).url}`,
    details,
  );
}

/** A lock file's hashes become sha256 pins, and Deno may have hashed something else than extmod is sent. */
function withCause(policy: Policy, mismatch: Refusal, hops: Hop[], { content, entry }: Copy): Refusal {
  const { expected = "" } = mismatch;
  if (!expected.startsWith("sha256-")) return mismatch;
  if (differsForDeno(policy, entry.headers)) return blameAgent(policy, mismatch, mismatch.hint);
  const text = textForDeno(content.bytes, hops, entry.headers["content-type"]);
  if (new Content(Buffer.from(text)).mismatch(expected)) return mismatch;
  const cause = "The pin is of the same text without its byte-order mark or its charset, as Deno hashes it.";
  return { ...mismatch, reason: `${mismatch.reason}. ${cause}` };
}

function judgeRedirects(policy: Policy, route: Hop[], { address, entry, exactHops }: Copy): Hop[] {
  const hops = (exactHops ?? entry.hops).reduce((before, target) => addHop(policy, before, target), route);
  // The store lacks a presigned hop's query, so it cannot tell which resource on that path applies.
  const isUnsure =
    !exactHops && entry.hops.slice(entry.lastingHops).some((url) => policy.hasResourceOnPath(url));
  if (isUnsure || lastOf(hops).rule.redirect !== undefined) {
    const reason = `The redirect that the store holds for ${address} cannot be judged under this policy.`;
    throw refuse("NOT_CACHED", address, reason, `extmod fetch ${shellWord(address)}`);
  }
  return hops.map((hop, index) => {
    const at = index - route.length;
    if (at < Math.max(0, entry.lastingHops)) return hop;
    // A query that the policy does not name is a signature, and changes each time.
    const url = policy.resourceAt(hop.url) ? hop.url : addressOf(entry.hops[at] as string);
    return { url, rule: hop.rule, passing: true };
  });
}
