// A prelinked graph lists only the SHA-384 of each module that it was linked from. Whatever needs another hash
// of those modules gets it here.

import type { OtherHashes } from "../audit/record.js";
import { Content } from "../core/content.js";
import { decodePrelinked, type Member, type PrelinkedGraph } from "../core/prelinked/format.js";
import type { Pack } from "../store/pack.js";
import { readStored, type SourceContext } from "./stores.js";

/** In hex digits. */
const SHA256_LENGTH = 64;
const BOTH_LENGTH = SHA256_LENGTH + 128;
const NOT_AT_HAND = "0".repeat(BOTH_LENGTH);

const keyOf = ({ content }: PrelinkedGraph): string => `hashes ${content.digest}`;

/** Gives a function that reads the bytes which a member was linked from. */
export function originalsOf(
  { store, vendor, policy }: SourceContext,
  { members }: PrelinkedGraph,
): (member: Member) => Content | undefined {
  const { graphBytes, moduleBytes } = policy.limits;
  let pack: Pack | undefined;
  return ({ digest, home }) => {
    pack ??= store.readPack((members[0] as Member).digest, graphBytes);
    const packed = pack.get(digest)?.bytes;
    const ifSame = (content: Content | undefined): Content | undefined =>
      content?.digest === digest ? content : undefined;
    return (
      ifSame(packed && new Content(packed)) ??
      store.readBlob(digest, moduleBytes) ??
      ifSame(vendor?.read(home, moduleBytes))
    );
  };
}

/** Saves 96 bytes for each member: its SHA-256 and its SHA-512, or zeros where its bytes are not at hand. */
function saveMemberHashes(context: SourceContext, graph: PrelinkedGraph): Content {
  const originalOf = originalsOf(context, graph);
  const hashes = graph.members.map((member) => {
    const original = originalOf(member);
    return original ? original.hex("sha256") + original.hex("sha512") : NOT_AT_HAND;
  });
  const list = new Content(Buffer.from(hashes.join(""), "hex"));
  // A store that is read-only still works, and is not worth a warning for this.
  context.store.writeUnder(keyOf(graph), list, { isOptional: true });
  return list;
}

/**
 * Gives a function from a member's `home` to its hashes for the audit log. To read the originals at each start would
 * cost a sixth of it, so they come from the saved list. No verdict rests on them.
 */
export function memberHashes(context: SourceContext, graph: PrelinkedGraph): (home: string) => OtherHashes {
  const size = (graph.members.length * BOTH_LENGTH) / 2;
  const saved = readStored(context, keyOf(graph), size)?.content;
  const text = (saved?.bytes.length === size ? saved : saveMemberHashes(context, graph)).bytes.toString(
    "hex",
  );
  return (home) => {
    const start = (graph.indexes.get(home) as number) * BOTH_LENGTH;
    if (text.startsWith(NOT_AT_HAND, start)) return {};
    return {
      sha256: text.slice(start, start + SHA256_LENGTH),
      sha512: text.slice(start + SHA256_LENGTH, start + BOTH_LENGTH),
    };
  };
}

/** Puts a prelinked graph in the store, with all that a start reads beside it. */
export function storePrelinkedGraph(context: SourceContext, prelinked: Content): void {
  context.store.writeBlob(prelinked);
  saveMemberHashes(context, decodePrelinked(prelinked) as PrelinkedGraph);
}
