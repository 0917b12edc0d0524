import { count } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isRefusal } from "../../common/messages/refusal.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Graph, GraphNode } from "../../gate/graph.js";
import type { Setup } from "../../settings/setup.js";
import { closureOf, listedImportsOf } from "../pin/entries.js";
import { judgeWithoutContent } from "../survey/offline.js";
import type { Root } from "../survey/survey.js";
import { survey } from "../survey/survey.js";
import type { Finding, Judgement } from "./finding.js";
import { denied } from "./finding.js";

interface Judged {
  verdict: Judgement;
  /** Which root led to it, and the URL that it is about. */
  request: number;
  subject: string;
  /** The module whose import it is. */
  from?: GraphNode;
}

/** What would be denied below each root. Offline, a module that the store lacks is judged by its pin and its map. */
export async function judgeRoots(
  setup: Setup,
  roots: Root[],
): Promise<{ judgements: Judged[]; graph: Graph }> {
  const { graph, gate } = await survey(setup, roots);
  const { policy } = gate.tools;
  const seen = new Set([...graph.visits.keys()].map(lookupKey));
  const unread: Omit<Judged, "verdict">[] = [];
  const judgements = graph.faults.flatMap((fault): Judged[] => {
    const { refusal, request } = fault;
    if (refusal.code !== "NOT_CACHED")
      return [{ verdict: denied(refusal, fault), request, subject: refusal.subject, from: fault.from }];
    const below = closureOf([lookupKey(refusal.subject)], (url) =>
      seen.has(url) ? [] : listedImportsOf(policy, url),
    );
    return [...below].flatMap((subject): Judged[] => {
      if (seen.has(subject)) return [];
      seen.add(subject);
      const result = judgeWithoutContent(gate, subject);
      if (isRefusal(result)) return [{ verdict: denied(result), request, subject }];
      if (result === "passes" && listedImportsOf(policy, subject)) {
        if (policy.ownMapOf(subject)) unread.push({ request, subject });
        return [];
      }
      return [
        {
          verdict: notChecked("warning", subject, "is not in the store, so it is not fully checked"),
          request,
          subject,
        },
      ];
    });
  });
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
