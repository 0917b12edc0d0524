import { count } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { lookupKey } from "../../common/url/matching.js";
import { isUnseen } from "../../core/decide.js";
import { type Graph, type GraphNode, siteLeadingTo } from "../../core/graph.js";
import { lastOf } from "../../core/policy/route.js";
import { signatureDemands } from "../../core/policy/signature-demands.js";
import type { Setup } from "../../settings/setup.js";
import type { Root } from "../dry-run/dry-run.js";
import { dryRun } from "../dry-run/dry-run.js";
import { requestFinder } from "../dry-run/graphs.js";
import { assetNotes } from "./assets.js";
import type { Finding, Judgement } from "./finding.js";
import { denied } from "./finding.js";

interface Judged {
  verdict: Judgement;
  /** Which root led to it, and the URL that it is about. */
  request: number;
  subject: string;
  /** The module whose import it is. */
  from?: GraphNode;
  /** The baseline that decided. */
  baseline?: string;
  /** It is about a file that a module may fetch. */
  isAsset?: boolean;
}

/** What would be denied below each root. Offline, a module that the store lacks is judged by its pin and its map. */
export async function judgeRoots(
  setup: Setup,
  roots: Root[],
): Promise<{ judgements: Judged[]; graph: Graph }> {
  const { graph, gate } = await dryRun(setup, roots, { outlines: true });
  const { policy } = gate;
  const judgements = graph.violations.map((violation): Judged => {
    const { refusal, request, from } = violation;
    return {
      verdict: denied(refusal, violation),
      request,
      subject: refusal.subject,
      from,
      baseline: refusal.layer,
      isAsset: violation.site.isAsset,
    };
  });
  for (const violation of graph.reported) {
    const { refusal, request, from } = violation;
    const { message, url } = denied(refusal, violation);
    const verdict: Judgement = {
      level: "note",
      id: "report-only",
      url,
      message: `This would be denied with ${refusal.code}: ${message}`,
    };
    judgements.push({ verdict, request, subject: refusal.subject, from, baseline: refusal.layer });
  }
  for (const { message, url, ...place } of assetNotes(graph))
    judgements.push({
      ...place,
      subject: url,
      isAsset: true,
      verdict: { level: "note", id: "unchecked-fetch", url: redactUrl(url), message },
    });
  const unread: Omit<Judged, "verdict">[] = [];
  const requestOf = requestFinder(graph);
  const unseen = graph.nodes.filter(({ module }) => isUnseen(module));
  const seen = new Set<string>();
  for (const node of unseen) {
    const subject = lookupKey(node.module.home);
    if (seen.has(subject)) continue;
    seen.add(subject);
    const { hops, signedBy, isImmutable } = node.module;
    const place = { request: requestOf(node), subject };
    const isVouchedFor =
      isImmutable && !lastOf(hops).rule.releases && (signedBy || signatureDemands(policy, hops).length === 0);
    const gap = "is not in the store, so it is not fully checked";
    if (isVouchedFor && policy.ownMapOf(subject)) unread.push(place);
    else
      judgements.push({
        ...place,
        verdict: notChecked(siteLeadingTo(node)?.isAsset ? "note" : "warning", subject, gap),
      });
  }
  if (unread[0]) {
    const others = unread.length > 1 ? `and ${count(unread.length - 1, "other pinned module")} are` : "is";
    const gap = `${others} not in the store, so it is not checked that the code imports only what its "dependencies" list`;
    judgements.push({ ...unread[0], verdict: notChecked("note", unread[0].subject, gap) });
  }
  return { judgements, graph };
}

function notChecked(level: Finding["level"], subject: string, gap: string): Judgement {
  const url = redactUrl(subject);
  return {
    level,
    id: "not-checked",
    url,
    message: `${url} ${gap}. Pass --online, or run extmod fetch first.`,
  };
}
