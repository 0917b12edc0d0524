// Notes on the files that a module may fetch, and that no pin covers.

import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { addressOf } from "../../common/url/address.js";
import { namesWasm } from "../../common/url/file-names.js";
import { fetchesWasm } from "../../core/assets.js";
import { type Graph, type GraphNode, isData } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { Gate } from "../../gate/gate.js";
import { requestFinder } from "../dry-run/graphs.js";
import { heldUnderPin } from "../dry-run/held.js";
import { pinnedRouteOf, remotePins } from "../pin/entries.js";

interface AssetNote {
  message: string;
  url: string;
  request: number;
  from: GraphNode | undefined;
}

/** For a walked module that may fetch a file which the walk could not name. */
export function computedAssetNote(module: Module): string | undefined {
  const { program, url, found } = module;
  const isWasm = fetchesWasm(module);
  const isGuessed = program.assets.some(
    ({ isGuess, specifier = "" }) => isGuess && found?.assets.includes(specifier),
  );
  const hasWasm = found?.assets.some((asset) => namesWasm(addressOf(asset, url)));
  const isComputed = program.computesAssets
    ? isWasm || program.readsMeta
    : isWasm && !hasWasm && program.assets.every(({ isGuess }) => isGuess);
  if (!isComputed || isGuessed) return undefined;
  const what = isWasm ? "WebAssembly" : "a file beside itself";
  return `${redactUrl(url)} may fetch ${what} by a name that it computes, which cannot be followed. That fetch gets pinned bytes only once you pin the file: extmod policy pin FILE-URL`;
}

/** The pins whose code is at hand, and may fetch a file. */
export function pinsWithAssets(gate: Gate): Set<string> {
  const fetches = (url: string): boolean => {
    const hops = pinnedRouteOf(gate.policy, url);
    const program = hops?.length === 1 ? heldUnderPin(gate, hops)?.program : undefined;
    return program !== undefined && (program.computesAssets || program.assets.length > 0);
  };
  return new Set(remotePins(gate.policy).filter(fetches));
}

export function assetNotes(graph: Graph): AssetNote[] {
  const requestOf = requestFinder(graph);
  const ungated = graph.ungated.flatMap(({ url, from, request, site }): AssetNote[] => {
    if (!from || site.isGuess) return [];
    const fix = `extmod policy pin ${shellWord(from.module.home)}`;
    const message = `${redactUrl(from.module.url)} may fetch ${redactUrl(url)}, which has no pin, so it comes from the network unchecked. To fix it: ${fix}`;
    return [{ message, url, request, from }];
  });
  const unfollowed = graph.nodes.flatMap((node): AssetNote[] => {
    const { loadTarget, module } = node;
    if (isData(loadTarget) || loadTarget === "source" || loadTarget === "proxy") return [];
    const served = new Set(node.edges.flatMap(({ site }) => (site.isAsset ? site.specifier : [])));
    const inBrowser =
      (fetchesWasm(module) && served.size === 0) ||
      module.program.assets.some(({ specifier }) => !served.has(specifier));
    const message =
      loadTarget !== "client"
        ? computedAssetNote(module)
        : inBrowser &&
          `The client module ${redactUrl(module.url)} may fetch files beside itself. A browser does that with no check of a pin.`;
    return message ? [{ message, url: module.home, request: requestOf(node), from: node.parent }] : [];
  });
  return [...ungated, ...unfollowed];
}
