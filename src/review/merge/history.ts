// What `sign --pins` records so that its signature can be joined with that of another branch.

import { existsSync } from "node:fs";
import path from "node:path";
import { firstConflictLine, linesOfBothSides } from "../../common/conflict-markers.js";
import { readUserFile } from "../../common/files/text-file.js";
import { Problem } from "../../common/messages/problem.js";
import { slashPathFrom } from "../../common/relative-paths.js";
import { decodeText } from "../../common/text.js";
import type { Policy } from "../../core/policy/policy.js";
import { type History, joinImportMaps, latestOf, type Revision } from "../../core/signatures/history.js";
import { loadSigner } from "../../core/signatures/signatures.js";
import type { SignedPolicy } from "../../core/signatures/signed-policy.js";
import { type Statement, shortId } from "../../core/signatures/statement.js";
import { DISK, realFolderOf } from "../diff/versions.js";
import { signedPolicyOf } from "../pin/entries.js";
import { parseBundle } from "./bundle.js";
import { repositoryOf, tryGit } from "./git.js";
import { orProblem } from "./sides.js";

/** Past this many, a new series starts, so that a statement does not grow for ever. */
const MOST_REPLACED = 500;

/** The signatures in a bundle file. If it has git's conflict markers, they are those of both sides. */
export function withoutConflicts(bytes: Buffer, name: string): Buffer {
  const { text } = decodeText(bytes, name);
  return firstConflictLine(text) === undefined ? bytes : Buffer.from(linesOfBothSides(text).join("\n"));
}

/** A forged statement must not get to choose the series, so only those by the policy's signers count. */
function statementsIn(policy: Policy, file: string): Statement[] {
  const signers = policy.layers.flatMap((layer) =>
    Object.keys(layer.document.signers ?? {}).flatMap((name) => {
      const signer = orProblem(() => loadSigner(layer, name, readUserFile));
      return signer instanceof Problem ? [] : [signer];
    }),
  );
  const statements = orProblem(() => {
    const bytes = withoutConflicts(readUserFile(file, "the bundle", policy.limit("bundleBytes")), file);
    return parseBundle(decodeText(bytes, file).text, file).statementsBy(signers, { now: Date.now() });
  });
  return statements instanceof Problem ? [] : statements;
}

/** A statement from an earlier release has no history, and starts a series. */
function revisionOf({ id, history, signedPolicy }: Statement): Revision {
  return { series: id, replaces: [], addedBy: [], ...history, id, importMap: signedPolicy?.importMap ?? [] };
}

/**
 * Two branches that each make the project's first signature must agree on the series. So it follows from the bundle's
 * path, and from the last commit that changed the bundle or else the repository's first.
 */
function firstSeries(folder: string, file: string): string | undefined {
  const root = repositoryOf(folder);
  if (!root) return undefined;
  const name = slashPathFrom(root, path.join(realFolderOf(DISK, file), path.basename(file)));
  const commit = [
    ["rev-list", "-1", "HEAD", "--", name],
    ["rev-list", "--max-parents=0", "--first-parent", "HEAD"],
  ]
    .map((words) => tryGit(root, words))
    .find((printed) => !(printed instanceof Problem) && printed.length > 0);
  return commit && shortId(Buffer.from(`${commit} ${name}`));
}

/** The predicate of a new signature over the pins, which is to be written to `bundle`. Call it before that is replaced. */
export function pinsPredicate(
  policy: Policy,
  bundle: string,
): { policy: SignedPolicy; history: History; nonce: string } {
  const signed = signedPolicyOf(policy);
  const file = path.resolve(bundle);
  const earlier = statementsIn(policy, file).map(revisionOf);
  const replaces = [...new Set(earlier.flatMap((revision) => [...revision.replaces, revision.id]))];
  const inherited = replaces.length <= MOST_REPLACED ? earlier[0]?.series : undefined;
  const known = joinImportMaps(inherited === undefined ? [] : latestOf(earlier, inherited));
  const first =
    inherited === undefined && !existsSync(file) ? firstSeries(policy.source.folder, file) : undefined;
  return {
    policy: signed,
    // Two branches that make the same change must not share an id, or to undo it on one would undo it on both.
    nonce: crypto.randomUUID().slice(0, 8),
    history: {
      series: inherited ?? first ?? crypto.randomUUID(),
      replaces: inherited === undefined ? [] : replaces,
      addedBy: signed.importMap.map((mapping) => known.get(JSON.stringify(mapping))?.addedBy ?? null),
    },
  };
}
