import { checkDepth } from "../../common/json/json.js";
import { layoutOf } from "../../common/json/rewrite.js";
import { Problem } from "../../common/messages/problem.js";
import { DEFAULT_DEPTH } from "../../core/policy/document.js";
import { type Manifest, manifestText, parseManifest } from "../vendor/manifest.js";
import { withMarkers } from "./markers.js";
import { type MergedText, mapThree, type Side, sideToTake, type Three } from "./sides.js";

/** Merges a vendor manifest, path by path, as git merges the files that it lists. */
export function mergeManifest(texts: Three<string>): MergedText {
  const manifests = mapThree(texts, (text, name): Manifest => {
    if (name === "base" && text.trim() === "") return new Map();
    checkDepth(text, name, DEFAULT_DEPTH);
    return parseManifest(text, (flaw) => new Problem(`The vendor manifest of ${name} ${flaw}.`));
  });
  const paths = [...new Set([...manifests.ours.keys(), ...manifests.theirs.keys()])];
  const sideAt = (path: string): Side | undefined =>
    sideToTake(mapThree(manifests, (each) => each.get(path)));
  const textOf = (side: Side): string => {
    const entries = paths.flatMap((path) => {
      const entry = manifests[sideAt(path) ?? side].get(path);
      return entry ? [[path, entry] as const] : [];
    });
    return manifestText(new Map(entries)).replaceAll("\n", layoutOf(texts.ours).newline);
  };
  const conflicts = paths
    .filter((path) => !sideAt(path))
    .map(
      (path) =>
        `The two sides disagree on the vendored file ${path}. Resolve the policy, and then run: extmod vendor`,
    );
  const text = conflicts.length > 0 ? withMarkers(textOf("ours"), textOf("theirs")) : textOf("ours");
  return { text, conflicts, warnings: [] };
}
