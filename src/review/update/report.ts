import { createTwoFilesPatch } from "diff";
import { redactUrl } from "../../common/messages/redact.js";
import { needsCharset } from "../../core/reading.js";
import type { Change, Update } from "./plan.js";
import { type Reach, updateReach } from "./reach.js";

export interface UpdateReport {
  reach: Reach[];
  /** `from` is the URL that `before` was the pin of. */
  changed: { url: string; from: string; before: string; after: string; diff: string }[];
  added: { url: string; after: string; diff: string }[];
  removed: string[];
  redirects: Update["redirects"];
}

const DIFF_TIMEOUT_MS = 5000;

function diffOf({ module, url, before }: Change): string {
  if (module.program.format === "wasm") return "(WebAssembly has no text to compare.)";
  if (module.program.format === "data" && needsCharset(module.content.bytes)) return "(This is not text.)";
  const options = { context: 3, timeout: DIFF_TIMEOUT_MS };
  const patch = createTwoFilesPatch(
    before ? redactUrl(before.url) : "/dev/null",
    redactUrl(url),
    before?.text ?? "",
    module.program.text,
    "",
    "",
    options,
  );
  if (patch === undefined) return "(The two versions differ too much to compare in time.)";
  const notice =
    before && before.text === undefined
      ? "(The old source is unavailable: the store, the vendor folder and the origin lack the pinned bytes. All of the new one is shown.)\n"
      : "";
  return (
    notice +
    patch
      .slice(patch.indexOf("--- "))
      .replace(/^((?:---|\+\+\+) \S+)\t$/gm, "$1")
      .trimEnd()
  );
}

export function reportOf(update: Update): UpdateReport {
  const { changes, redirects, removed } = update;
  const shown = (change: Change): { url: string; after: string; diff: string } => ({
    url: redactUrl(change.url),
    after: change.module.content.digest,
    diff: diffOf(change),
  });
  return {
    reach: updateReach(update),
    changed: changes
      .filter(({ isAdded }) => !isAdded)
      .map((change) => ({
        ...shown(change),
        from: redactUrl(change.before?.url ?? change.url),
        before: change.before?.integrity ?? "",
      })),
    added: changes.filter(({ isAdded }) => isAdded).map(shown),
    removed: removed.map(redactUrl),
    redirects: redirects.map(({ url, before, after }) => ({
      url: redactUrl(url),
      before: before && redactUrl(before),
      after: after && redactUrl(after),
    })),
  };
}
