import { type Refusal, refuse } from "../../common/messages/refusal.js";
import type { Policy } from "./policy.js";

/** esm.sh and its like choose a build by this prefix. It has no version, so that pins hold everywhere. */
const USER_AGENT = "Node.js/20 extmod";

export function userAgentOf(policy: Policy): string {
  return process.env.EXTMOD_USER_AGENT || policy.document.network?.userAgent || USER_AGENT;
}

export function asksAsDeno(policy: Policy): boolean {
  return userAgentOf(policy).startsWith("Deno/");
}

/** Whether the origin builds by agent, so that Deno gets other bytes for this answer's URL. */
export function differsForDeno(policy: Policy, headers: { vary?: string }): boolean {
  return /(?:^|[\s,])user-agent(?:[\s,]|$)/i.test(headers.vary ?? "") && !asksAsDeno(policy);
}

/** A mismatch with a hash that Deno may have written, with the agent as its likely cause. */
export function blameAgent(policy: Policy, mismatch: Refusal, otherFix: string): Refusal {
  const reason = `${mismatch.reason}. Its origin builds by User-Agent, and extmod sent "${userAgentOf(policy)}", so a hash that Deno wrote is of another build.`;
  const hint = `To get Deno's build, set "network": { "userAgent": "Deno/VERSION" } in the policy, with the version of your Deno, and run with --reload. To take the build for Node: ${otherFix}`;
  return { ...mismatch, ...refuse(mismatch.code, mismatch.subject, reason, hint) };
}
